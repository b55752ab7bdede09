/* The workloads that time one thing of the heap's: allocating, marking, collecting, starting. */
#include "peer.h"

enum { KEPT = 64, PAGE = 4096, MOST_COLLECTIONS = 1 << 16 };

/* Volatile, so that the compiler keeps these roots although nothing reads them. */
static char *volatile kept[KEPT];
static Node *volatile live_heap;

static Answer allocate_for(double length, size_t size) {
    Answer total = {0};
    for (double start = now(); total.nanos < length; total.nanos = now() - start) {
        for (int slot = 0; slot < KEPT; slot++, total.iterations++) {
            char *buffer = kept[slot] = zeroed_data(size);
            for (size_t offset = 0; offset < size; offset += PAGE, total.checksum++) buffer[offset] = 1;
        }
    }
    total.nanos /= total.iterations;
    return total;
}

Answer alloc_sizes(void) {
    allocate_for(number("window") / 4.0, number("size"));
    return allocate_for(number("window"), number("size"));
}

static int ascending(const void *first, const void *second) {
    double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

/* Collects once to warm up, then for the window. The checksum is the collector's own count. */
Answer empty_collection(void) {
    /* From malloc, since the collector would scan a static array. */
    double *times = checked(malloc(MOST_COLLECTIONS * sizeof *times));
    GC_gcollect();
    GC_word before = GC_get_gc_no();
    double end = now() + number("window");
    size_t count = 0;
    do {
        double began = now();
        GC_gcollect();
        times[count++] = now() - began;
    } while (count < MOST_COLLECTIONS && now() < end);
    qsort(times, count, sizeof *times, ascending);
    double median = (times[count / 2] + times[(count - 1) / 2]) / 2;
    free(times);
    return (Answer){median, count, GC_get_gc_no() - before};
}

static Node *balanced(uint64_t objects) {
    if (objects == 0) return NULL;
    Node *left = balanced(objects / 2);
    return new_node(left, balanced((objects - 1) / 2));
}

static Node *list(uint64_t objects) {
    Node *head = NULL;
    while (objects--) head = new_node(head, NULL);
    return head;
}

/* The collector cannot see `nodes`, so it must be disabled. */
static Node *graph(uint64_t objects) {
    Node **nodes = checked(calloc(objects, sizeof *nodes)), *head = NULL;
    for (uint64_t i = 0; i < objects; i++) {
        uint64_t other = scramble(i) % (i + 1);
        nodes[i] = nodes[other];
        nodes[other] = NEW(Node);
    }
    for (uint64_t i = 0; i < objects; i++) {
        *nodes[i] = (Node){head, nodes[scramble(objects + i) % objects]};
        head = nodes[i];
    }
    free(nodes);
    return head;
}

/* Counts along the left pointers, and down the right ones too if they are branches. */
static uint64_t reachable(const Node *node, bool is_tree) {
    uint64_t count = 0;
    for (; node; node = node->left) count += 1 + (is_tree ? reachable(node->right, true) : 0);
    return count;
}

Answer mark(void) {
    uint64_t objects = number("objects");
    bool is_tree = argument_is("shape", "tree");
    GC_disable();
    live_heap = (is_tree ? balanced : argument_is("shape", "list") ? list : graph)(objects);
    GC_enable();
    Answer collections = empty_collection();
    return (Answer){collections.nanos / objects, collections.iterations, reachable(live_heap, is_tree)};
}

Answer start_up(void) {
    live_heap = NEW(Node);
    return (Answer){0, 1, reachable(live_heap, true)};
}
