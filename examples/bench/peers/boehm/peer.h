/* The Boehm contender. It takes a job as name=value arguments and answers with a line of JSON, as
 * src/protocol.rs describes; its constants are those of src/recipe.rs. With no arguments it prints
 * its version. */
#ifndef PEER_H
#define PEER_H

#define GC_THREADS
#include <gc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double nanos; /* of one iteration */
    uint64_t iterations;
    uint64_t checksum;
} Answer;

typedef struct Node {
    struct Node *left, *right;
} Node;

/* Whether the job's argument `name` is `value`. */
bool argument_is(const char *name, const char *value);
/* The job's argument `name`, which must be there. */
uint64_t number(const char *name);
/* Nanoseconds on the monotonic clock. */
double now(void);
/* Turns a counter into a random-looking number; no two collide. */
uint64_t scramble(uint64_t counter);
/* Says what went wrong, and exits. */
_Noreturn void fail(const char *message);

static inline void *checked(void *allocated) {
    if (!allocated) fail("out of memory");
    return allocated;
}

#define NEW(type) ((type *)checked(GC_MALLOC(sizeof(type))))

/* Memory that is never scanned. The collector does not clear it; every other contender's does. */
static inline void *zeroed_data(size_t size) {
    return memset(checked(GC_MALLOC_ATOMIC(size)), 0, size);
}

static inline Node *new_node(Node *left, Node *right) {
    Node *node = NEW(Node);
    *node = (Node){left, right};
    return node;
}

/* Timed as a whole; each returns its checksum. */
uint64_t binary_trees(void);
uint64_t gcbench(void);
uint64_t splay(void);

/* These time themselves. */
Answer alloc_sizes(void);
Answer empty_collection(void);
Answer mark(void);
Answer start_up(void);

#endif
