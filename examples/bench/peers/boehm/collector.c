/* Sets Boehm's collector up, and reads its figures. */
#include "peer.h"

#include <stdio.h>

void print_version(void) {
    unsigned version = GC_get_version();
    printf("libgc %u.%u.%u\n", version >> 16, version >> 8 & 255, version & 255);
}

void start_collector(void) {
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

Answer run_other(void) {
    if (argument_is("workload", "splay")) return once(splay);
    if (argument_is("workload", "alloc_sizes")) return alloc_sizes();
    if (argument_is("workload", "empty_collection")) return empty_collection();
    if (argument_is("workload", "mark")) return mark();
    if (argument_is("workload", "start_up")) return start_up();
    fail("unknown workload");
}

static double pause_began, longest;

static void note_event(GC_EventType event) {
    if (event == GC_EVENT_START) pause_began = now();
    if (event == GC_EVENT_END && now() - pause_began > longest) longest = now() - pause_began;
}

void watch_pauses(void) { GC_set_on_collection_event(note_event); }

double longest_pause(void) { return longest; }

uint64_t collections(void) { return GC_get_gc_no(); }
