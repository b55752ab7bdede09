/* Allocation, marking, destructors, roots and limits. */
#include "check.h"

enum { MIB = 1 << 20 };

static void every_size_is_zeroed_and_aligned_in_reused_memory(void) {
    size_t destroyed = 0, made = 0;
    reprieve_heap *heap = OPEN(.flags = REPRIEVE_POISON);
    reprieve_type *types[] = {TYPE(heap, 0), TYPE(heap, .data = &destroyed, .destroy = count_destroyed)};
    for (int round = 0; round < 3; round++) {
        for (size_t size = 0; size < 300000; size += 1 + size / 16, made++) {
            for (size_t kind = 0; kind < COUNT(types); kind++) {
                unsigned char *object = some(reprieve_alloc(heap, types[kind], size));
                CHECK((uintptr_t)object % REPRIEVE_ALIGNMENT == 0);
                CHECK(size == 0 || (object[0] == 0 && !memcmp(object, object + 1, size - 1)));
                memset(object, 0xff, size);
            }
        }
        OK(reprieve_collect(heap));
        CHECK(destroyed == made && stats_of(heap).live_bytes == 0);
    }
    OK(reprieve_close(heap));
}

static void only_the_calls_that_say_so_collect(void) {
    reprieve_heap *heap = some(reprieve_open(NULL, 0)), *manual = OPEN(.flags = REPRIEVE_MANUAL);
    size_t destroyed = 0;
    reprieve_type *type = TYPE(heap, .data = &destroyed, .destroy = count_destroyed);
    new_node(heap, type, NULL, 0);
    CHECK(!reprieve_poll(heap));
    for (int i = 0; i < 100000; i++) new_node(heap, type, NULL, 0);
    CHECK(reprieve_poll(heap) && stats_of(heap).collections == 0);
    while (reprieve_poll(heap)) OK(reprieve_safepoint(heap));
    CHECK(stats_of(heap).collections == 1 && destroyed == 100001);
    some(reprieve_alloc(manual, TYPE(manual, 0), 8 * MIB));
    OK(reprieve_safepoint(manual));
    CHECK(stats_of(manual).collections == 0);
    OK(reprieve_close(heap));
    OK(reprieve_close(manual));
}

static void a_busy_type_loses_its_header(void) {
    reprieve_heap *heap = OPEN(0);
    reprieve_type *type = TYPE(heap, .trace = trace_node);
    new_node(heap, type, NULL, 0);
    CHECK(stats_of(heap).allocated_bytes == sizeof(Node) + 8);
    for (int i = 0; i < 10000; i++) new_node(heap, type, NULL, 0);
    uint64_t before = stats_of(heap).allocated_bytes;
    new_node(heap, type, NULL, 0);
    CHECK(stats_of(heap).allocated_bytes - before == sizeof(Node));
    OK(reprieve_close(heap));
}

/* Objects of many types and sizes replace each other at random. A holder keeps its one object in a field
 * that its type's data names, so tracing one as another type would lose it. */
enum { KINDS = 48, KEPT = 3000 };
typedef struct {
    size_t kind;
    size_t *fields[];
} Holder;

static void trace_holder(reprieve_tracer *tracer, void *object, void *data) {
    CHECK(((Holder *)object)->kind == (size_t)data);
    reprieve_trace(tracer, ((Holder *)object)->fields[(size_t)data % 4]);
}

static void trace_kept(reprieve_tracer *tracer, void *data) {
    for (size_t i = 0; i < KEPT; i++) reprieve_trace(tracer, ((Holder **)data)[i]);
}

static void ignore(reprieve_heap *heap, void *object, void *data) { (void)heap, (void)object, (void)data; }

static void churn(uint32_t flags, size_t steps) {
    static Holder *kept[KEPT];
    memset(kept, 0, sizeof kept);
    reprieve_heap *heap = OPEN(.flags = flags, .data = kept, .roots = trace_kept);
    reprieve_type *holders[KINDS], *leaf = TYPE(heap, 0);
    for (size_t kind = 0; kind < KINDS; kind++)
        holders[kind] = TYPE(heap, .data = (void *)kind, .trace = trace_holder, .destroy = kind % 5 ? NULL : ignore);
    uint64_t random = 1;
    for (size_t step = 0; step < steps; step++) {
        random = random * 6364136223846793005 + 1;
        size_t slot = (random >> 40) % KEPT, kind = (step / 5000 + (random >> 60 ? 0 : random >> 32)) % KINDS;
        Holder *old = kept[slot], *new = some(reprieve_alloc(heap, holders[kind], 8 * (2 + kind % 4)));
        CHECK(!old || *old->fields[old->kind % 4] == slot);
        size_t size = step % 5000 == 0 ? 20000 : step % 7 ? 16 : 8 + step % 200;
        new->kind = kind;
        new->fields[kind % 4] = some(reprieve_alloc(heap, leaf, size));
        CHECK(*new->fields[kind % 4] == 0);
        *new->fields[kind % 4] = slot;
        kept[slot] = new;
        OK(reprieve_safepoint(heap));
    }
    CHECK(stats_of(heap).collections > 2 && stats_of(heap).faults == 0);
    OK(reprieve_close(heap));
}

static void each_object_is_traced_as_its_type_while_blocks_change_hands(void) {
    churn(REPRIEVE_POISON, 500000);
    churn(0, 500000);
    churn(REPRIEVE_POISON | REPRIEVE_VERIFY, 50000);
}

enum { WIDE = 300000 };

static void trace_wide(reprieve_tracer *tracer, void *object, void *data) {
    (void)data;
    for (size_t i = 0; i < WIDE; i++) reprieve_trace(tracer, ((void **)object)[i]);
}

static char *shallowest, *deepest;

static void trace_and_note_stack(reprieve_tracer *tracer, void *object, void *data) {
    char *here = __builtin_frame_address(0);
    if (!deepest || here < deepest) deepest = here;
    trace_node(tracer, object, data);
}

static void marking_stays_on_the_callers_stack_and_does_not_recurse(void) {
    Node *root = NULL;
    reprieve_heap *heap = OPEN(.flags = REPRIEVE_POISON, .data = &root, .roots = trace_variable);
    reprieve_type *type = TYPE(heap, .trace = trace_and_note_stack), *wide = TYPE(heap, .trace = trace_wide);
    /* A long list, and wide arrays inside each other, which overflow the marker's stack. */
    for (size_t i = 0; i < 500000; i++) root = new_node(heap, type, root, i);
    for (int level = 0; level < 3; level++) {
        Node **array = some(reprieve_alloc(heap, wide, WIDE * sizeof *array));
        for (size_t i = 0; i < WIDE; i++) array[i] = new_node(heap, type, NULL, i);
        array[0]->right = root;
        root = (Node *)array;
    }
    shallowest = __builtin_frame_address(0);
    OK(reprieve_collect(heap));
    CHECK(deepest < shallowest && shallowest - deepest < 64 << 10);
    CHECK(stats_of(heap).last_freed_bytes == 0);
    OK(reprieve_close(heap));
}

typedef struct {
    reprieve_handle *handle;
    reprieve_pool *pool;
} Owner;

static void destroy_owner(reprieve_heap *heap, void *object, void *data) {
    OK(reprieve_handle_free(heap, ((Owner *)object)->handle));
    OK(reprieve_pool_close(heap, ((Owner *)object)->pool));
    OK(reprieve_discharge(heap, 1000));
    ++*(size_t *)data;
}

static void destructors_release_what_they_own_in_a_collection_and_at_the_close(void) {
    size_t destroyed = 0;
    reprieve_heap *heap = OPEN(0);
    reprieve_type *type = TYPE(heap, .data = &destroyed, .destroy = destroy_owner), *leaf = TYPE(heap, 0);
    for (int i = 0; i < 10; i++) {
        Owner *owner = some(reprieve_alloc(heap, type, i % 2 ? 50000 : sizeof *owner));
        owner->handle = some(reprieve_handle_new(heap, i < 4 ? owner : reprieve_alloc(heap, leaf, 1)));
        owner->pool = POOL(heap, .retention = 1 + i % 2);
        OK(reprieve_pool_put(heap, owner->pool, reprieve_alloc(heap, leaf, 1)));
        OK(reprieve_charge(heap, 1000));
    }
    OK(reprieve_collect(heap));
    CHECK(destroyed == 6 && stats_of(heap).handles == 4 && stats_of(heap).charged_bytes == 4000);
    OK(reprieve_close(heap));
    CHECK(destroyed == 10);
}

static void discharge_a_byte(reprieve_heap *heap, void *object, void *data) {
    (void)object, (void)data;
    OK(reprieve_discharge(heap, 1));
}

/* So many take several safepoints. */
static void destructors_that_are_left_for_later_can_release_too(void) {
    reprieve_heap *heap = OPEN(0);
    reprieve_type *type = TYPE(heap, .destroy = discharge_a_byte);
    for (int round = 0; round < 3; round++) {
        OK(reprieve_charge(heap, 1000000));
        for (int i = 0; i < 1000000; i++) some(reprieve_alloc(heap, type, 8));
        OK(reprieve_safepoint(heap));
        if (round == 0) OK(reprieve_collect(heap));
        while (round == 1 && reprieve_poll(heap)) OK(reprieve_safepoint(heap));
        CHECK(round == 2 || stats_of(heap).charged_bytes == 0);
    }
    OK(reprieve_close(heap));
}

static void count_roots(reprieve_tracer *tracer, void *data) {
    (void)tracer;
    ++*(size_t *)data;
}

static void a_reservation_that_fits_traces_nothing(void) {
    size_t traced = 0, destroyed = 0;
    reprieve_heap *heap = OPEN(.data = &traced, .roots = count_roots);
    new_node(heap, TYPE(heap, .data = &destroyed, .destroy = count_destroyed), NULL, 0);
    for (int i = 0; i < 200000; i++) OK(reprieve_reserve(heap, 16));
    CHECK(traced == 0 && destroyed == 0);
    OK(reprieve_close(heap));
}

static void a_weak_handle_is_emptied_when_the_last_strong_one_goes(void) {
    reprieve_heap *heap = OPEN(0);
    Node *node = new_node(heap, TYPE(heap, .trace = trace_node), NULL, 7);
    reprieve_handle *strong = reprieve_handle_new(heap, node), *weak = reprieve_handle_new_weak(heap, node);
    OK(reprieve_collect(heap));
    CHECK(reprieve_handle_get(heap, strong) == node && reprieve_handle_get(heap, weak) == node);
    OK(reprieve_handle_free(heap, strong));
    CHECK(reprieve_handle_get(heap, weak) == node);
    OK(reprieve_collect(heap));
    FAILS(!reprieve_handle_get(heap, weak), REPRIEVE_EMPTY, "has been freed");
    OK(reprieve_handle_free(heap, weak));
    OK(reprieve_close(heap));
}

enum { INTERNED = 8000 };
static Node *interned[INTERNED];

static void trace_even(reprieve_tracer *tracer, void *data) {
    (void)data;
    for (size_t i = 0; i < INTERNED; i += 2) reprieve_trace(tracer, interned[i]);
}

static void sweep_interned(reprieve_heap *heap, void *data) {
    ++*(size_t *)data;
    for (size_t i = 0; i < INTERNED; i++) CHECK(interned[i]->number == i && reprieve_survives(heap, interned[i]) == !(i % 2));
}

static void the_sweep_function_sees_the_dead_intact(void) {
    size_t sweeps = 0;
    reprieve_heap *heap = OPEN(.flags = REPRIEVE_POISON, .data = &sweeps, .roots = trace_even, .sweep = sweep_interned);
    reprieve_type *type = TYPE(heap, 0);
    for (size_t i = 0; i < INTERNED; i++) interned[i] = new_node(heap, type, NULL, i);
    OK(reprieve_collect(heap));
    CHECK(interned[0]->number == 0 && (interned[1]->number & 0xff) == 0xdb);
    OK(reprieve_close(heap));
    CHECK(sweeps == 1);
}

static void a_full_heap_refuses_and_recovers(void) {
    Node *root = NULL, *node;
    reprieve_heap *heap = OPEN(.heap_limit = 2 * MIB, .data = &root, .roots = trace_variable);
    reprieve_type *type = TYPE(heap, .trace = trace_node);
    for (; (node = reprieve_alloc(heap, type, sizeof *node)); root = node) node->left = root;
    FAILS(true, REPRIEVE_OUT_OF_MEMORY, "of 2097152 in use");
    CHECK(stats_of(heap).used_bytes > 2 * MIB - 100 && stats_of(heap).used_bytes <= 2 * MIB);
    FAILS(reprieve_charge(heap, 100), REPRIEVE_OUT_OF_MEMORY, "reprieve_charge");
    FAILS(reprieve_reserve(heap, 1000), REPRIEVE_OUT_OF_MEMORY, "drop data");
    root = NULL;
    OK(reprieve_reserve(heap, MIB));
    some(reprieve_alloc(heap, type, MIB));
    OK(reprieve_close(heap));
}

static void discharge_a_mib(reprieve_heap *heap, void *object, void *data) {
    (void)object, (void)data;
    OK(reprieve_discharge(heap, MIB));
}

static void charges_bring_collections_about(void) {
    reprieve_heap *heap = OPEN(0);
    reprieve_type *type = TYPE(heap, .destroy = discharge_a_mib);
    for (int i = 0; i < 200; i++) {
        some(reprieve_alloc(heap, type, 8));
        OK(reprieve_charge(heap, MIB));
        OK(reprieve_safepoint(heap));
        CHECK(stats_of(heap).charged_bytes < 20 * MIB);
    }
    OK(reprieve_close(heap));
}

static void note_stats(reprieve_heap *heap, void *data) { *(reprieve_stats *)data = stats_of(heap); }

static void the_listener_hears_of_each_collection(void) {
    reprieve_stats heard = {0};
    reprieve_heap *heap = OPEN(.collect_every = 3, .data = &heard, .on_collection = note_stats);
    reprieve_type *type = TYPE(heap, 0);
    for (int i = 0; i < 10; i++) {
        some(reprieve_alloc(heap, type, 56));
        OK(reprieve_safepoint(heap));
    }
    OK(reprieve_close(heap));
    CHECK(heard.collections == 3 && heard.last_freed_bytes == 3 * 64 && heard.allocated_bytes == 9 * 64);
    CHECK(heard.last_pause_ns <= heard.longest_pause_ns && heard.longest_pause_ns <= heard.total_pause_ns);
    CHECK(heard.longest_stall_ns >= heard.longest_pause_ns);
}

CASES(CASE(a_reservation_that_fits_traces_nothing),
      CASE(every_size_is_zeroed_and_aligned_in_reused_memory), CASE(only_the_calls_that_say_so_collect),
      CASE(a_busy_type_loses_its_header), CASE(each_object_is_traced_as_its_type_while_blocks_change_hands),
      CASE(marking_stays_on_the_callers_stack_and_does_not_recurse),
      CASE(destructors_release_what_they_own_in_a_collection_and_at_the_close),
      CASE(destructors_that_are_left_for_later_can_release_too),
      CASE(a_weak_handle_is_emptied_when_the_last_strong_one_goes), CASE(the_sweep_function_sees_the_dead_intact),
      CASE(a_full_heap_refuses_and_recovers), CASE(charges_bring_collections_about),
      CASE(the_listener_hears_of_each_collection))
