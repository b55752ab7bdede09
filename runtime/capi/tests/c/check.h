/* What the programs that test the library share. Each takes the name of one case, or lists them all. */
#ifndef CHECK_H
#define CHECK_H

#include <reprieve.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
#define OK(call) CHECK((call) == REPRIEVE_OK)
/* `failed` is true, and the thread's last error has that status and those words. */
#define FAILS(failed, status, words) \
    CHECK((failed) && reprieve_error_status() == (status) && strstr(reprieve_error_message(), words))

static inline void check_failed(const char *file, int line, const char *condition) {
    fprintf(stderr, "%s:%d: %s\nlast error: %s\n", file, line, condition, reprieve_error_message());
    fflush(stderr); /* Windows buffers it. */
    _Exit(EXIT_FAILURE);
}

typedef struct Node {
    struct Node *left, *right;
    size_t number;
} Node;

static inline void trace_node(reprieve_tracer *tracer, void *object, void *data) {
    (void)data;
    reprieve_trace(tracer, ((Node *)object)->left);
    reprieve_trace(tracer, ((Node *)object)->right);
}

/* Its data is a counter. */
static inline void count_destroyed(reprieve_heap *heap, void *object, void *data) {
    (void)heap, (void)object;
    ++*(size_t *)data;
}

/* Its data is the one root. */
static inline void trace_variable(reprieve_tracer *tracer, void *data) { reprieve_trace(tracer, *(Node **)data); }

static inline void *some(void *pointer) {
    CHECK(pointer);
    return pointer;
}

#define OPEN(...) some(reprieve_open(&(reprieve_options){__VA_ARGS__}, sizeof(reprieve_options)))
#define TYPE(heap, ...) some(reprieve_type_new(heap, &(reprieve_type_options){__VA_ARGS__}, sizeof(reprieve_type_options)))
#define TRY_POOL(heap, ...) reprieve_pool_open(heap, &(reprieve_pool_options){__VA_ARGS__}, sizeof(reprieve_pool_options))
#define POOL(...) some(TRY_POOL(__VA_ARGS__))

static inline Node *new_node(reprieve_heap *heap, reprieve_type *type, Node *left, size_t number) {
    Node *node = some(reprieve_alloc(heap, type, sizeof *node));
    node->left = left;
    node->number = number;
    return node;
}

static inline reprieve_stats stats_of(reprieve_heap *heap) {
    reprieve_stats stats;
    OK(reprieve_get_stats(heap, &stats, sizeof stats));
    return stats;
}

typedef struct {
    const char *name;
    void (*run)(void);
} Case;

#define CASE(function) {#function, function}
#define CASES(...)                                                     \
    int main(int count, char **words) {                                \
        static const Case cases[] = {__VA_ARGS__};                     \
        for (size_t i = 0; i < COUNT(cases); i++) {                    \
            if (count == 1) puts(cases[i].name);                       \
            else if (!strcmp(words[1], cases[i].name)) return cases[i].run(), EXIT_SUCCESS; \
        }                                                              \
        return count == 1 ? EXIT_SUCCESS : EXIT_FAILURE;               \
    }

#endif
