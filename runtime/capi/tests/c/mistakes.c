/* A host's mistakes: the errors that they get, and the diagnostics that find them. */
#include "check.h"

#define IS_NULL(failed, name) FAILS(failed, REPRIEVE_INVALID_ARGUMENT, "`" name "` is NULL")

static bool discard(const void *bytes, size_t size, void *data) {
    (void)bytes, (void)size, (void)data;
    return true;
}

static void every_null_argument_is_named(void) {
    CHECK(reprieve_error_status() == REPRIEVE_OK && !*reprieve_error_message());
    reprieve_heap *heap = OPEN(0);
    reprieve_type *type = TYPE(heap, 0);
    reprieve_pool *pool = POOL(heap, 0);
    Node *node = new_node(heap, type, NULL, 0);
    reprieve_handle *handle = reprieve_handle_new(heap, node);
    reprieve_stats stats;
    reprieve_pool_stats counts;
    IS_NULL(reprieve_close(NULL), "heap");
    IS_NULL(!reprieve_type_new(heap, NULL, 32), "options");
    IS_NULL(!reprieve_type_new(NULL, &(reprieve_type_options){0}, 32), "heap");
    IS_NULL(!reprieve_alloc(heap, NULL, 8), "type");
    IS_NULL(!reprieve_alloc(NULL, type, 8), "heap");
    IS_NULL((reprieve_trace(NULL, node), true), "tracer");
    IS_NULL(!reprieve_poll(NULL), "heap");
    IS_NULL(reprieve_charge(NULL, 1) && reprieve_discharge(NULL, 0) && reprieve_reserve(NULL, 1), "heap");
    IS_NULL(reprieve_safepoint(NULL) && reprieve_collect(NULL) && reprieve_survives(NULL, node), "heap");
    IS_NULL(!reprieve_handle_new(heap, NULL) && !reprieve_handle_new_weak(heap, NULL), "object");
    IS_NULL(!reprieve_handle_new(NULL, node) && !reprieve_handle_new_weak(NULL, node), "heap");
    IS_NULL(!reprieve_handle_get(heap, NULL) && reprieve_handle_free(heap, NULL), "handle");
    IS_NULL(!reprieve_handle_get(NULL, handle) && reprieve_handle_free(NULL, handle), "heap");
    IS_NULL(!reprieve_pool_open(heap, NULL, 72), "options");
    IS_NULL(!TRY_POOL(NULL, 0) && !reprieve_pool_get(NULL, pool) && reprieve_pool_close(NULL, pool), "heap");
    IS_NULL(!reprieve_pool_get(heap, NULL) && reprieve_pool_put(heap, NULL, node) && reprieve_pool_close(heap, NULL), "pool");
    IS_NULL(reprieve_pool_put(heap, pool, NULL), "object");
    IS_NULL(reprieve_get_stats(heap, NULL, sizeof stats) && reprieve_pool_get_stats(heap, pool, NULL, sizeof counts), "stats");
    IS_NULL(reprieve_get_stats(NULL, &stats, sizeof stats) && reprieve_pool_get_stats(NULL, pool, &counts, sizeof counts), "heap");
    IS_NULL(reprieve_snapshot(heap, NULL, NULL), "write");
    IS_NULL(reprieve_snapshot(NULL, discard, NULL) && reprieve_pool_put(NULL, pool, node), "heap");
    OK(reprieve_close(heap));
}

static void sizes_that_overflow_are_refused(void) {
    size_t destroyed = 0;
    reprieve_heap *heap = OPEN(.heap_limit = 1 << 20);
    reprieve_type *types[] = {TYPE(heap, 0), TYPE(heap, .data = &destroyed, .destroy = count_destroyed)};
    OK(reprieve_charge(heap, 10));
    for (size_t less = 0; less < 9000; less++) {
        const size_t sizes[] = {SIZE_MAX - less, SIZE_MAX / 2 + 20 - less, (1 << 20) + less};
        for (size_t i = 0; i < COUNT(sizes); i++) {
            FAILS(!reprieve_alloc(heap, types[less % 2], sizes[i]), REPRIEVE_OUT_OF_MEMORY, "out of memory");
            FAILS(reprieve_charge(heap, sizes[i]), REPRIEVE_OUT_OF_MEMORY, "out of memory");
            FAILS(reprieve_reserve(heap, sizes[i]), REPRIEVE_OUT_OF_MEMORY, "out of memory");
        }
    }
    FAILS(!reprieve_alloc(heap, types[0], SIZE_MAX), REPRIEVE_OUT_OF_MEMORY, "overflows");
    FAILS(reprieve_discharge(heap, 11), REPRIEVE_INVALID_ARGUMENT, "only 10 are charged");
    CHECK(stats_of(heap).used_bytes == 10);
    OK(reprieve_close(heap));
    CHECK(destroyed == 0);
}

static void settings_out_of_range_are_named(void) {
    const struct {
        reprieve_options options;
        const char *name;
    } cases[] = {{{.heap_limit = 1}, "`heap_limit`"}, {{.heap_limit = 1 << 20, .min_heap = 2 << 20}, "`min_heap`"},
                 {{.growth_percent = UINT32_MAX}, "`growth_percent`"}, {{.flags = 8}, "`flags`"}};
    for (size_t i = 0; i < COUNT(cases); i++)
        FAILS(!reprieve_open(&cases[i].options, sizeof(reprieve_options)), REPRIEVE_INVALID_ARGUMENT, cases[i].name);
}

static void a_later_header_works_unless_it_sets_what_is_new(void) {
    CHECK(reprieve_version() == REPRIEVE_VERSION);
    struct {
        reprieve_options known;
        uint64_t added;
    } options = {{.heap_limit = 1 << 20}, 1};
    struct {
        reprieve_stats known;
        uint64_t added;
    } stats = {{0}, 1};
    FAILS(!reprieve_open(&options.known, sizeof options), REPRIEVE_INVALID_ARGUMENT, "does not know");
    FAILS(!reprieve_open(&options.known, sizeof(void *)), REPRIEVE_INVALID_ARGUMENT, "pass its sizeof");
    FAILS(!reprieve_open(&options.known, SIZE_MAX), REPRIEVE_INVALID_ARGUMENT, "too large");
    options.added = 0;
    reprieve_heap *heap = some(reprieve_open(&options.known, sizeof options));
    OK(reprieve_get_stats(heap, &stats.known, sizeof stats));
    CHECK(stats.known.heap_limit == 1 << 20 && stats.added == 0);
    OK(reprieve_close(heap));
}

static void what_is_stale_or_another_heaps_is_refused(void) {
    reprieve_heap *own = OPEN(0), *other = OPEN(0);
    reprieve_type *type = TYPE(own, 0);
    Node *node = new_node(own, type, NULL, 1), *stranger = new_node(other, TYPE(other, 0), NULL, 2), on_the_stack = {0};
    reprieve_handle *handle = reprieve_handle_new(own, node), *freed = reprieve_handle_new(other, stranger);
    reprieve_pool *pool = POOL(own, 0), *closed = POOL(other, 0);
    FAILS(!reprieve_alloc(other, type, 8), REPRIEVE_INVALID_ARGUMENT, "another heap's");
    FAILS(!reprieve_handle_get(other, handle) && reprieve_handle_free(other, handle), REPRIEVE_NOT_FOUND, "another heap's");
    FAILS(!reprieve_pool_get(other, pool) && reprieve_pool_put(other, pool, stranger), REPRIEVE_NOT_FOUND, "another heap's");
    FAILS(!reprieve_handle_get(own, (reprieve_handle *)pool), REPRIEVE_NOT_FOUND, "no such handle");
    FAILS(!reprieve_handle_new(own, stranger) && !reprieve_handle_new(own, &on_the_stack), REPRIEVE_INVALID_ARGUMENT, "not in this heap");
    FAILS(reprieve_pool_put(own, pool, stranger) && reprieve_pool_put(own, pool, (char *)node + 1), REPRIEVE_INVALID_ARGUMENT, "not in this heap");
    OK(reprieve_handle_free(other, freed));
    OK(reprieve_pool_close(other, closed));
    /* These take the same slots. */
    reprieve_handle *successor = reprieve_handle_new(other, stranger);
    POOL(other, 0);
    FAILS(reprieve_handle_free(other, freed), REPRIEVE_NOT_FOUND, "was freed");
    FAILS(reprieve_pool_put(other, closed, stranger) && reprieve_pool_close(other, closed), REPRIEVE_NOT_FOUND, "was closed");
    CHECK(reprieve_handle_get(other, successor) == stranger && reprieve_handle_get(own, handle) == node);
    OK(reprieve_close(own));
    own = OPEN(0);
    some(reprieve_handle_new(own, new_node(own, TYPE(own, 0), NULL, 3)));
    FAILS(!reprieve_handle_get(own, handle), REPRIEVE_NOT_FOUND, "no such handle");
    OK(reprieve_close(own));
    OK(reprieve_close(other));
}

/* Each callback tries every call on its heap, and uses another heap. */
typedef enum { TRACE, ROOTS, SWEEP, DESTROY, LISTEN, CONSTRUCT, WRITE, PLACES } Place;

static struct {
    reprieve_heap *heap, *other;
    reprieve_type *type;
    reprieve_pool *pool, *spare_pools[16];
    reprieve_handle *handle, *spare_handles[16];
    size_t spares, visits[PLACES];
    Node *node;
} host;

static void try_everything(Place place, const char *words) {
#define TRY(succeeds, is_allowed) \
    ((is_allowed) ? CHECK(succeeds) : FAILS(!(succeeds), REPRIEVE_NOT_NOW, words))
    reprieve_heap *heap = host.heap;
    reprieve_stats stats;
    reprieve_pool_stats counts;
    host.visits[place]++;
    TRY(!reprieve_safepoint(heap) || !reprieve_collect(heap) || !reprieve_reserve(heap, 1), false);
    TRY(!reprieve_snapshot(heap, discard, NULL) || !reprieve_close(heap), false);
    TRY(reprieve_alloc(heap, host.type, sizeof(Node)), place >= CONSTRUCT);
    TRY(reprieve_type_new(heap, &(reprieve_type_options){0}, sizeof(reprieve_type_options)), place >= CONSTRUCT);
    TRY(reprieve_handle_new(heap, host.node), place >= CONSTRUCT);
    TRY(reprieve_handle_get(heap, host.handle), place >= CONSTRUCT);
    TRY(!reprieve_charge(heap, 1), place >= CONSTRUCT);
    TRY(!reprieve_pool_put(heap, host.pool, host.node), place >= CONSTRUCT);
    TRY(reprieve_pool_get(heap, host.pool), place >= CONSTRUCT);
    TRY(!reprieve_get_stats(heap, &stats, sizeof stats), place >= LISTEN);
    TRY(!reprieve_pool_get_stats(heap, host.pool, &counts, sizeof counts), place >= LISTEN);
    TRY(!reprieve_discharge(heap, 0), place >= DESTROY);
    TRY(!reprieve_handle_free(heap, host.spare_handles[host.spares]), place >= DESTROY);
    TRY(!reprieve_pool_close(heap, host.spare_pools[host.spares]), place >= DESTROY);
    host.spares += place >= DESTROY;
    OK(reprieve_collect(host.other));
}

static void in_trace(reprieve_tracer *tracer, void *object, void *data) {
    (void)tracer, (void)object, (void)data;
    try_everything(TRACE, "from a trace function");
}

static void in_roots(reprieve_tracer *tracer, void *data) {
    (void)tracer, (void)data;
    try_everything(ROOTS, "the roots function");
}

static void in_sweep(reprieve_heap *heap, void *data) {
    (void)heap, (void)data;
    try_everything(SWEEP, "from the sweep function");
}

static void in_destroy(reprieve_heap *heap, void *object, void *data) {
    (void)heap, (void)object, (void)data;
    try_everything(DESTROY, "from a destructor");
}

static void in_listener(reprieve_heap *heap, void *data) {
    (void)heap, (void)data;
    try_everything(LISTEN, "from a listener");
}

static void *in_construct(reprieve_heap *heap, void *data) {
    (void)heap, (void)data;
    try_everything(CONSTRUCT, "from a pool's callback");
    return host.node;
}

static bool in_write(const void *bytes, size_t size, void *data) {
    (void)bytes, (void)size, (void)data;
    try_everything(WRITE, "a snapshot's writer");
    return false;
}

static void each_callback_can_make_only_the_calls_that_the_header_lists(void) {
    reprieve_heap *heap = host.heap = OPEN(.roots = in_roots, .sweep = in_sweep, .on_collection = in_listener);
    host.other = OPEN(0);
    host.type = TYPE(heap, 0);
    host.pool = POOL(heap, 0);
    reprieve_type *nosy = TYPE(heap, .trace = in_trace, .destroy = in_destroy);
    host.handle = reprieve_handle_new(heap, host.node = new_node(heap, nosy, NULL, 7));
    for (size_t i = 0; i < COUNT(host.spare_pools); i++) {
        host.spare_pools[i] = POOL(heap, 0);
        host.spare_handles[i] = reprieve_handle_new(heap, host.node);
    }
    /* So that the type takes the fast path too. */
    for (int i = 0; i < 5000; i++) new_node(heap, host.type, NULL, 0);
    new_node(heap, nosy, NULL, 0);
    OK(reprieve_collect(heap));
    some(reprieve_pool_get(heap, POOL(heap, .construct = in_construct)));
    FAILS(reprieve_snapshot(heap, in_write, NULL), REPRIEVE_CALLBACK_FAILED, "returned false");
    FAILS(reprieve_survives(heap, host.node), REPRIEVE_NOT_NOW, "outside the sweep function");
    CHECK(host.node->number == 7);
    OK(reprieve_close(heap));
    OK(reprieve_close(host.other));
    CHECK(!memcmp(host.visits, (size_t[]){2, 2, 1, 2, 1, 1, 1}, sizeof host.visits));
}

static Node *root;
static char text[1 << 20];

static void note_fault(reprieve_heap *heap, const char *message, void *data) {
    (void)data;
    CHECK(stats_of(heap).faults > 0);
    strcat(text, message);
}

static void trace_left(reprieve_tracer *tracer, void *object, void *data) {
    (void)data;
    reprieve_trace(tracer, ((Node *)object)->left);
}

static reprieve_heap *open_verified(void) {
    return OPEN(.flags = REPRIEVE_VERIFY | REPRIEVE_POISON, .data = &root, .roots = trace_variable, .on_fault = note_fault);
}

static void verification_names_the_type_that_missed_a_pointer(void) {
    reprieve_heap *heap = open_verified();
    reprieve_type *forgetful = TYPE(heap, .name = "forgetful", .trace = trace_left), *leaf = TYPE(heap, .name = "no trace");
    root = new_node(heap, forgetful, NULL, 0);
    Node **array = some(reprieve_alloc(heap, leaf, 80000)), *missed = new_node(heap, leaf, NULL, 7);
    root->right = (Node *)array;
    array[9999] = (Node *)((uintptr_t)missed | 0xfff8000000000005);
    OK(reprieve_collect(heap));
    CHECK(strstr(text, "`forgetful` seems to miss the pointer at byte 8, to an otherwise unreachable `no trace`"));
    CHECK(strstr(text, "`no trace` seems to miss the pointer at byte 79992"));
    CHECK(stats_of(heap).faults == 2 && missed->number == 7);
    OK(reprieve_close(heap));
}

static void the_first_verified_collection_does_not_follow_a_tag(void) {
    reprieve_heap *heap = open_verified();
    reprieve_type *type = TYPE(heap, .name = "node", .trace = trace_node);
    root = new_node(heap, type, (Node *)((char *)new_node(heap, type, NULL, 0) + 8), 0);
    OK(reprieve_collect(heap));
    CHECK(strstr(text, "`node` has a pointer into the heap that is not a live object's"));
    OK(reprieve_close(heap));
}

static void verification_reports_and_does_not_follow_bad_pointers(void) {
    reprieve_heap *heap = open_verified();
    reprieve_type *type = TYPE(heap, .name = "node", .trace = trace_node);
    root = new_node(heap, type, NULL, 0);
    Node *unrooted = new_node(heap, type, NULL, 0);
    OK(reprieve_collect(heap));
    root->left = unrooted;
    root->right = (Node *)1;
    OK(reprieve_collect(heap));
    CHECK(strstr(text, "`node` has a pointer into the heap that is not a live object's"));
    CHECK(strstr(text, "`node` has traced a pointer that is not into this heap"));
    root = (Node *)text;
    OK(reprieve_collect(heap));
    CHECK(strstr(text, "`(roots function)` has traced") && stats_of(heap).faults == 3);
    OK(reprieve_close(heap));
}

static bool append(const void *bytes, size_t size, void *length) {
    CHECK(*(size_t *)length + size < sizeof text);
    memcpy(text + *(size_t *)length, bytes, size);
    *(size_t *)length += size;
    return true;
}

static void a_snapshot_names_live_types_and_pools_and_collects_nothing(void) {
    reprieve_heap *heap = OPEN(.data = &root, .roots = trace_variable);
    reprieve_type *busy = TYPE(heap, .name = "busy", .trace = trace_node);
    for (int i = 0; i < 10000; i++) root = new_node(heap, busy, NULL, 0);
    root->left = new_node(heap, TYPE(heap, .name = "ra\xffre"), NULL, 0);
    new_node(heap, TYPE(heap, .name = "garbage"), NULL, 0);
    OK(reprieve_pool_put(heap, POOL(heap, .name = "cache"), new_node(heap, TYPE(heap, .name = "pooled"), NULL, 0)));
    OK(reprieve_snapshot(heap, append, &(size_t){0}));
    CHECK(strstr(text, "\"busy\"") && strstr(text, "\"ra\\ufffdre\"") && strstr(text, "\"pooled\"") && strstr(text, "cache"));
    CHECK(!strstr(text, "garbage") && stats_of(heap).collections == 0);
    OK(reprieve_close(heap));
}

CASES(CASE(every_null_argument_is_named), CASE(sizes_that_overflow_are_refused), CASE(settings_out_of_range_are_named),
      CASE(a_later_header_works_unless_it_sets_what_is_new), CASE(what_is_stale_or_another_heaps_is_refused),
      CASE(each_callback_can_make_only_the_calls_that_the_header_lists),
      CASE(verification_names_the_type_that_missed_a_pointer), CASE(verification_reports_and_does_not_follow_bad_pointers),
      CASE(the_first_verified_collection_does_not_follow_a_tag),
      CASE(a_snapshot_names_live_types_and_pools_and_collects_nothing))
