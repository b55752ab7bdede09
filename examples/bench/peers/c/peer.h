/* A contender in C. It takes a job as name=value arguments and answers with a line of JSON, as
 * src/protocol.rs describes; its constants are those of src/recipe.rs. With no arguments it prints
 * its version. Each collector supplies a collector.h, and the functions at the end of this file. */
#ifndef PEER_H
#define PEER_H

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

/* A gcbench node also carries two integers. */
typedef struct {
    Node links;
    int32_t data[2];
} WideNode;

/* The job's argument `name`, or NULL. */
const char *argument(const char *name);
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

/* NEW(type), zeroed_data(size), safepoint(), and for what lives to the end, keep(object) as it is made
 * and REACHABLE_HERE(object) after its last use. */
#include "collector.h"

static inline Node *new_node(Node *left, Node *right) {
    Node *node = NEW(Node);
    *node = (Node){left, right};
    return node;
}

/* Timed as a whole; each returns its checksum. */
uint64_t binary_trees(void);
uint64_t gcbench(void);
/* Runs one of those, and notes what the collector did meanwhile. */
Answer once(uint64_t (*work)(void));

void print_version(void);
void start_collector(void);
/* Runs the job, if it is not one of the two above. */
Answer run_other(void);
/* Has the collector time its pauses from here on. */
void watch_pauses(void);
double longest_pause(void);
uint64_t collections(void);

#endif
