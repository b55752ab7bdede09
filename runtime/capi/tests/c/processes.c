/* Threads, forks and loading. It is linked with the static library, and loads the shared one, which
 * REPRIEVE_LIBRARY names. */
#include "system.h"

typedef struct {
    reprieve_heap *heap;
    reprieve_type *type;
    reprieve_pool *pool;
    Node *list;
} Vm;

static void open_vm(Vm *vm) {
    *vm = (Vm){.heap = OPEN(.flags = REPRIEVE_POISON, .data = &vm->list, .roots = trace_variable)};
    vm->type = TYPE(vm->heap, .trace = trace_node);
    vm->pool = POOL(vm->heap, 0);
    vm->list = new_node(vm->heap, vm->type, NULL, 0);
}

/* Adds one node to the list, among much garbage. */
static void work(void *data) {
    Vm *vm = data;
    for (int i = 0; i < 10000; i++) OK(reprieve_pool_put(vm->heap, vm->pool, new_node(vm->heap, vm->type, NULL, 0)));
    vm->list = new_node(vm->heap, vm->type, vm->list, vm->list->number + 1);
    OK(reprieve_collect(vm->heap));
    for (int i = 0; i < 10000; i++) some(reprieve_pool_get(vm->heap, vm->pool));
    for (Node *node = vm->list; node->left; node = node->left) CHECK(node->number == node->left->number + 1);
}

static void heaps_run_in_parallel_and_move_between_threads(void) {
    Vm vms[3];
    Thread threads[COUNT(vms)];
    for (size_t i = 0; i < COUNT(vms); i++) {
        open_vm(&vms[i]);
        threads[i] = (Thread){.work = work, .data = &vms[i]};
    }
    for (int round = 0; round < 5; round++) {
        for (size_t i = 0; i < COUNT(vms); i++) start_thread(&threads[i]);
        for (size_t i = 0; i < COUNT(vms); i++) join_thread(&threads[i]);
    }
    for (size_t i = 0; i < COUNT(vms); i++) CHECK(vms[i].list->number == 5 && !reprieve_close(vms[i].heap));
}

#ifdef HAS_FORK
static void a_forked_child_uses_old_heaps_and_new(void) {
    Vm old, new;
    open_vm(&old);
    work(&old);
    pid_t child = fork();
    open_vm(&new);
    work(&old);
    work(&new);
    CHECK(old.list->number == 2 && !reprieve_close(old.heap) && !reprieve_close(new.heap));
    join_fork(child);
}
#endif

static const char *shared_library(void) { return some(getenv("REPRIEVE_LIBRARY")); }

#define OF(library, function) (__extension__(__typeof__(function) *) find_symbol(library, #function))

static void two_copies_of_the_library_keep_apart(void) {
    void *library = load_library(shared_library());
    Vm vm;
    open_vm(&vm);
    reprieve_handle *handle = reprieve_handle_new(vm.heap, vm.list);
    CHECK(OF(library, reprieve_open) != reprieve_open);
    reprieve_heap *theirs = some(OF(library, reprieve_open)(NULL, 0));
    reprieve_type *type = OF(library, reprieve_type_new)(theirs, &(reprieve_type_options){0}, sizeof(reprieve_type_options));
    some(OF(library, reprieve_handle_new)(theirs, OF(library, reprieve_alloc)(theirs, type, 8)));
    CHECK(OF(library, reprieve_handle_free)(theirs, handle) == REPRIEVE_NOT_FOUND && reprieve_error_status() == REPRIEVE_OK);
    work(&vm);
    OK(OF(library, reprieve_close)(theirs));
    unload_library(library);
    work(&vm);
    OK(reprieve_close(vm.heap));
}

static bool discard(const void *bytes, size_t size, void *data) {
    (void)bytes, (void)size, (void)data;
    return true;
}

/* Returns where one of its objects was. */
static void *use_once(void *library, uint32_t flags, size_t threads) {
    size_t destroyed = 0;
    reprieve_heap *heap = some(OF(library, reprieve_open)(&(reprieve_options){.flags = flags}, sizeof(reprieve_options)));
    reprieve_type_options counted = {.data = &destroyed, .trace = NULL, .destroy = count_destroyed};
    reprieve_type *type = OF(library, reprieve_type_new)(heap, &counted, sizeof counted);
    reprieve_pool *pool = OF(library, reprieve_pool_open)(heap, &(reprieve_pool_options){.max_items = 9}, sizeof(reprieve_pool_options));
    for (size_t size = 8; size < 1 << 20; size *= 8)
        OK(OF(library, reprieve_pool_put)(heap, pool, OF(library, reprieve_alloc)(heap, type, size)));
    OK(OF(library, reprieve_collect)(heap));
    OK(OF(library, reprieve_snapshot)(heap, discard, NULL));
    CHECK(!OF(library, reprieve_alloc)(heap, type, SIZE_MAX) && count_threads() <= threads);
    void *object = some(OF(library, reprieve_pool_get)(heap, pool));
    CHECK(is_mapped(object));
    OK(OF(library, reprieve_close)(heap));
    CHECK(destroyed == 6);
    return object;
}

static void do_nothing(void *data) { (void)data; }

static void the_library_is_really_unloaded_and_leaves_no_mapping(void) {
    size_t threads = count_threads();
    for (int round = 0; round < 20; round++) {
        void *library = load_library(shared_library()), *object = use_once(library, round % 2 ? REPRIEVE_VERIFY : 0, threads);
        unload_library(library);
        CHECK(!is_mapped(object) && !is_loaded(shared_library()));
    }
    /* No handler of the library's is left to run. */
    Thread idle = {.work = do_nothing};
    start_thread(&idle);
    join_thread(&idle);
#ifdef HAS_FORK
    join_fork(fork());
#endif
}

#ifdef HAS_FORK
#define FORK_CASES CASE(a_forked_child_uses_old_heaps_and_new)
#else
#define FORK_CASES
#endif

CASES(CASE(heaps_run_in_parallel_and_move_between_threads), CASE(two_copies_of_the_library_keep_apart),
      CASE(the_library_is_really_unloaded_and_leaves_no_mapping), FORK_CASES)
