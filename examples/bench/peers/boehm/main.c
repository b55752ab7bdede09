/* Reads the job, sets the collector up and prints the answer. */
#include "peer.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

static char **arguments;

static const char *argument(const char *name) {
    size_t length = strlen(name);
    for (char **each = arguments; *each; each++)
        if (strncmp(*each, name, length) == 0 && (*each)[length] == '=') return *each + length + 1;
    return NULL;
}

bool argument_is(const char *name, const char *value) {
    return argument(name) && strcmp(argument(name), value) == 0;
}

uint64_t number(const char *name) {
    if (!argument(name)) fail("an argument is missing");
    return strtod(argument(name), NULL);
}

double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

uint64_t scramble(uint64_t counter) {
    uint64_t bits = counter + 1;
    for (int round = 0; round < 3; round++) {
        bits *= 0xa3b195354a39b70d;
        bits ^= bits >> 31;
    }
    return bits;
}

void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(EXIT_FAILURE);
}

static void start_collector(void) {
    /* Otherwise every object is padded by a byte, which doubles a node of two pointers. */
    GC_set_all_interior_pointers(0);
    if (argument_is("workload", "mark")) GC_set_markers_count(number("threads"));
    GC_INIT();
    /* Parallel marking would otherwise wait for the program to start a second thread. It pays only
     * where there is much to mark. */
    if (argument("memory") || argument_is("workload", "mark")) GC_start_mark_threads();
    if (argument("heap")) {
        /* It fills a heap that it was asked for before it collects, and with so high a divisor it
         * then grows only if the live data leave it no room. */
        if (number("heap") > GC_get_heap_size() && !GC_expand_hp(number("heap") - GC_get_heap_size()))
            fail("cannot grow the heap");
        GC_set_free_space_divisor(20);
    }
}

static double pause_began, longest_pause;

static void watch_pauses(GC_EventType event) {
    if (event == GC_EVENT_START) pause_began = now();
    if (event == GC_EVENT_END && now() - pause_began > longest_pause) longest_pause = now() - pause_began;
}

static char metrics[128];

static Answer once(uint64_t (*work)(void)) {
    GC_set_on_collection_event(watch_pauses);
    GC_word before = GC_get_gc_no();
    double start = now();
    uint64_t checksum = work();
    double elapsed = now() - start;
    snprintf(metrics, sizeof metrics, "\"collections\":%lu,\"longest_pause_ns\":%f",
             (unsigned long)(GC_get_gc_no() - before), longest_pause);
    return (Answer){elapsed, 1, checksum};
}

static Answer run(void) {
    if (argument_is("workload", "binary_trees")) return once(binary_trees);
    if (argument_is("workload", "gcbench")) return once(gcbench);
    if (argument_is("workload", "splay")) return once(splay);
    if (argument_is("workload", "alloc_sizes")) return alloc_sizes();
    if (argument_is("workload", "empty_collection")) return empty_collection();
    if (argument_is("workload", "mark")) return mark();
    if (argument_is("workload", "start_up")) return start_up();
    fail("unknown workload");
}

int main(int count, char **values) {
    if (count == 1) {
        unsigned version = GC_get_version();
        printf("libgc %u.%u.%u\n", version >> 16, version >> 8 & 255, version & 255);
        return EXIT_SUCCESS;
    }
    arguments = values + 1;
    start_collector();
    Answer answer = run();
    printf("{\"time\":%f,\"iterations\":%" PRIu64 ",\"checksum\":%" PRIu64 ",\"metrics\":{%s}}\n",
           answer.nanos, answer.iterations, answer.checksum, metrics);
    fflush(stdout);
    while (getchar() != EOF) {}
    return EXIT_SUCCESS;
}
