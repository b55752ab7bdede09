/* Pools: the lifecycle, the options and the callbacks. */
#include "check.h"

typedef struct {
    reprieve_heap *heap;
    reprieve_type *type;
    reprieve_pool *pool;
    size_t destroyed;
} Host;

static Host host;

static void open_host(size_t limit) {
    host.heap = OPEN(.heap_limit = limit, .flags = REPRIEVE_POISON | REPRIEVE_VERIFY);
    host.type = TYPE(host.heap, .data = &host.destroyed, .trace = trace_node, .destroy = count_destroyed);
}

static reprieve_pool_stats counts(void) {
    reprieve_pool_stats now;
    OK(reprieve_pool_get_stats(host.heap, host.pool, &now, sizeof now));
    CHECK(now.puts == now.local_hits + now.victim_hits + now.refused + now.evicted + now.local_items + now.victim_items);
    return now;
}

static void put(size_t number) { OK(reprieve_pool_put(host.heap, host.pool, new_node(host.heap, host.type, NULL, number))); }

static size_t get(void) { return ((Node *)some(reprieve_pool_get(host.heap, host.pool)))->number; }

static void *construct(reprieve_heap *heap, void *size) { return reprieve_alloc(heap, host.type, *(size_t *)size); }

static void an_idle_item_is_local_then_a_victim_then_freed(void) {
    open_host(0);
    host.pool = POOL(host.heap, 0);
    Node *item = new_node(host.heap, host.type, new_node(host.heap, host.type, NULL, 0), 0);
    OK(reprieve_pool_put(host.heap, host.pool, item));
    CHECK(counts().local_items == 1 && counts().victim_items == 0);
    OK(reprieve_collect(host.heap));
    CHECK(counts().local_items == 0 && counts().victim_items == 1 && host.destroyed == 0);
    OK(reprieve_collect(host.heap));
    CHECK(counts().victim_items == 0 && counts().evicted == 1 && host.destroyed == 2);
    FAILS(!reprieve_pool_get(host.heap, host.pool), REPRIEVE_EMPTY, "no constructor");
    CHECK(counts().missed == 1);
    OK(reprieve_close(host.heap));
}

static void retention_names_the_collection_that_frees(void) {
    open_host(0);
    const uint64_t retentions[] = {REPRIEVE_RETENTION_CLEAR, REPRIEVE_RETENTION_VICTIM, 3, 256};
    for (size_t i = 0; i < COUNT(retentions); i++) {
        host.pool = POOL(host.heap, .retention = retentions[i]);
        put(0);
        uint64_t collections = 0;
        for (; host.destroyed == i; collections++) OK(reprieve_collect(host.heap));
        CHECK(collections == retentions[i]);
    }
    FAILS(!TRY_POOL(host.heap, .retention = 257), REPRIEVE_INVALID_ARGUMENT, "`retention`");
    OK(reprieve_close(host.heap));
}

static void gets_come_in_the_order_of_gos_pool(void) {
    open_host(0);
    host.pool = POOL(host.heap, .data = &(size_t){sizeof(Node)}, .construct = construct);
    for (size_t number = 1; number <= 3; number++) put(number);
    OK(reprieve_collect(host.heap));
    for (size_t number = 4; number <= 6; number++) put(number);
    const size_t order[] = {4, 6, 5, 1, 2, 3, 0};
    for (size_t i = 0; i < COUNT(order); i++) CHECK(get() == order[i]);
    CHECK(counts().local_hits == 3 && counts().victim_hits == 3 && counts().constructed == 1 && counts().missed == 0);
    OK(reprieve_close(host.heap));
}

static void halve(void *object, void *data) {
    (void)data;
    ((Node *)object)->number /= 2;
}

static size_t weigh(const void *object, void *data) {
    (void)data;
    return ((const Node *)object)->number;
}

static void caps_turn_items_away_after_the_reset(void) {
    open_host(0);
    host.pool = POOL(host.heap, .max_items = 3, .max_bytes = 100, .reset = halve, .weigh = weigh);
    const size_t numbers[] = {120, 120, SIZE_MAX, 40, 40, 0};
    for (size_t i = 0; i < COUNT(numbers); i++) put(numbers[i]);
    CHECK(counts().local_items == 3 && counts().refused == 3 && get() == 60);
    FAILS(!TRY_POOL(host.heap, .max_bytes = 1), REPRIEVE_INVALID_ARGUMENT, "`weigh`");
    OK(reprieve_close(host.heap));
}

static void a_floor_stays_until_its_room_is_needed(void) {
    open_host(1 << 20);
    host.pool = POOL(host.heap, .floor = 1, .data = &(size_t){600000}, .construct = construct);
    OK(reprieve_pool_put(host.heap, host.pool, reprieve_pool_get(host.heap, host.pool)));
    for (int i = 0; i < 5; i++) OK(reprieve_collect(host.heap));
    CHECK(counts().victim_items == 1);
    OK(reprieve_reserve(host.heap, 600000));
    CHECK(counts().evicted == 1 && host.destroyed == 1);
    some(reprieve_pool_get(host.heap, host.pool));
    FAILS(!reprieve_pool_get(host.heap, host.pool), REPRIEVE_OUT_OF_MEMORY, "reprieve_alloc");
    OK(reprieve_close(host.heap));
}

static void *construct_nothing(reprieve_heap *heap, void *data) {
    (void)heap, (void)data;
    return NULL;
}

static void *construct_its_data(reprieve_heap *heap, void *data) {
    (void)heap;
    return data;
}

static void a_constructor_must_return_an_object_of_its_heap(void) {
    open_host(0);
    reprieve_heap *other = OPEN(0);
    void *strangers[] = {&host, new_node(other, TYPE(other, 0), NULL, 0), (char *)new_node(host.heap, host.type, NULL, 0) + 1};
    for (size_t i = 0; i < COUNT(strangers); i++) {
        host.pool = POOL(host.heap, .data = strangers[i], .construct = construct_its_data);
        FAILS(!reprieve_pool_get(host.heap, host.pool), REPRIEVE_CALLBACK_FAILED, "not in this heap");
        CHECK(counts().constructed == 0 && counts().missed == 1);
    }
    OK(reprieve_close(other));
    OK(reprieve_close(host.heap));
}

static void *construct_and_close(reprieve_heap *heap, void *data) {
    (void)data;
    for (int i = 0; i < 100; i++) POOL(heap, 0);
    OK(reprieve_pool_close(heap, host.pool));
    return new_node(heap, host.type, NULL, 7);
}

static void reset_and_close(void *object, void *data) {
    (void)object, (void)data;
    OK(reprieve_pool_close(host.heap, host.pool));
}

static void callbacks_may_fail_and_may_close_their_pool(void) {
    open_host(0);
    host.pool = POOL(host.heap, .construct = construct_nothing);
    FAILS(!reprieve_pool_get(host.heap, host.pool), REPRIEVE_CALLBACK_FAILED, "returned NULL");
    host.pool = POOL(host.heap, .construct = construct_and_close);
    CHECK(get() == 7);
    host.pool = POOL(host.heap, .reset = reset_and_close);
    FAILS(reprieve_pool_put(host.heap, host.pool, new_node(host.heap, host.type, NULL, 0)), REPRIEVE_NOT_FOUND, "closed");
    OK(reprieve_close(host.heap));
    CHECK(host.destroyed == 2);
}

static void closing_a_pool_lets_go_of_its_idle_items(void) {
    open_host(0);
    host.pool = POOL(host.heap, .floor = 5);
    for (size_t number = 0; number < 5; number++) put(number);
    OK(reprieve_pool_close(host.heap, host.pool));
    OK(reprieve_collect(host.heap));
    CHECK(host.destroyed == 5);
    OK(reprieve_close(host.heap));
}

CASES(CASE(an_idle_item_is_local_then_a_victim_then_freed), CASE(retention_names_the_collection_that_frees),
      CASE(gets_come_in_the_order_of_gos_pool), CASE(caps_turn_items_away_after_the_reset),
      CASE(a_floor_stays_until_its_room_is_needed), CASE(callbacks_may_fail_and_may_close_their_pool),
      CASE(a_constructor_must_return_an_object_of_its_heap), CASE(closing_a_pool_lets_go_of_its_idle_items))
