/* Opens Reprieve's heap, and reads its figures. */
#include "peer.h"

#include <stdio.h>

/* As in src/child/managed: how far a fixed heap may outgrow live data that leave it no room. */
enum { FIXED_HEAP_GROWTH_PERCENT = 10 };

reprieve_heap *heap;
reprieve_type *type_of_Node, *type_of_WideNode, *type_of_data;

void print_version(void) {
    unsigned version = reprieve_version();
    printf("libreprieve %u.%u.%u\n", version / 1000000, version / 1000 % 1000, version % 1000);
}

static void trace_node(reprieve_tracer *tracer, void *object, void *data) {
    Node *node = object;
    if (!node->left) return;
    reprieve_trace(tracer, node->left);
    reprieve_trace(tracer, node->right);
}

static reprieve_type *new_type(reprieve_type_options options) {
    return checked(reprieve_type_new(heap, &options, sizeof options));
}

void start_collector(void) {
    if (number("threads") != 1) fail("a heap is for one thread");
    reprieve_options options = {0};
    if (argument("heap")) {
        options.min_heap = number("heap");
        options.growth_percent = FIXED_HEAP_GROWTH_PERCENT;
    }
    heap = reprieve_open(&options, sizeof options);
    if (!heap) fail(reprieve_error_message());
    type_of_Node = new_type((reprieve_type_options){.name = "Node", .trace = trace_node});
    type_of_WideNode = new_type((reprieve_type_options){.name = "WideNode", .trace = trace_node});
    type_of_data = new_type((reprieve_type_options){.name = "data"});
}

Answer run_other(void) { fail("unknown workload"); }

static reprieve_stats stats(void) {
    reprieve_stats now;
    reprieve_get_stats(heap, &now, sizeof now);
    return now;
}

/* The heap always does. */
void watch_pauses(void) {}

double longest_pause(void) { return stats().longest_pause_ns; }

uint64_t collections(void) { return stats().collections; }
