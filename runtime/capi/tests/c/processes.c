/* Threads, forks and dlopen, on Linux. It is linked with the static library, and loads the shared one,
 * which REPRIEVE_LIBRARY names. */
#define _GNU_SOURCE
#include "check.h"

#include <dirent.h>
#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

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
static void *work(void *data) {
    Vm *vm = data;
    for (int i = 0; i < 10000; i++) OK(reprieve_pool_put(vm->heap, vm->pool, new_node(vm->heap, vm->type, NULL, 0)));
    vm->list = new_node(vm->heap, vm->type, vm->list, vm->list->number + 1);
    OK(reprieve_collect(vm->heap));
    for (int i = 0; i < 10000; i++) some(reprieve_pool_get(vm->heap, vm->pool));
    for (Node *node = vm->list; node->left; node = node->left) CHECK(node->number == node->left->number + 1);
    return NULL;
}

static void heaps_run_in_parallel_and_move_between_threads(void) {
    Vm vms[3];
    pthread_t threads[COUNT(vms)];
    for (size_t i = 0; i < COUNT(vms); i++) open_vm(&vms[i]);
    for (int round = 0; round < 5; round++) {
        for (size_t i = 0; i < COUNT(vms); i++) CHECK(!pthread_create(&threads[i], NULL, work, &vms[i]));
        for (size_t i = 0; i < COUNT(vms); i++) CHECK(!pthread_join(threads[i], NULL));
    }
    for (size_t i = 0; i < COUNT(vms); i++) CHECK(vms[i].list->number == 5 && !reprieve_close(vms[i].heap));
}

static void a_forked_child_uses_old_heaps_and_new(void) {
    Vm old, new;
    open_vm(&old);
    work(&old);
    pid_t child = fork();
    open_vm(&new);
    work(&old);
    work(&new);
    CHECK(old.list->number == 2 && !reprieve_close(old.heap) && !reprieve_close(new.heap));
    if (child == 0) _exit(EXIT_SUCCESS);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void *load(void) { return some(dlopen(some(getenv("REPRIEVE_LIBRARY")), RTLD_NOW)); }

#define IN(library, function) (__extension__(__typeof__(function) *) some(dlsym(library, #function)))

static void two_copies_of_the_library_keep_apart(void) {
    void *library = load();
    Vm vm;
    open_vm(&vm);
    reprieve_handle *handle = reprieve_handle_new(vm.heap, vm.list);
    CHECK(IN(library, reprieve_open) != reprieve_open);
    reprieve_heap *theirs = some(IN(library, reprieve_open)(NULL, 0));
    reprieve_type *type = IN(library, reprieve_type_new)(theirs, &(reprieve_type_options){0}, sizeof(reprieve_type_options));
    some(IN(library, reprieve_handle_new)(theirs, IN(library, reprieve_alloc)(theirs, type, 8)));
    CHECK(IN(library, reprieve_handle_free)(theirs, handle) == REPRIEVE_NOT_FOUND && reprieve_error_status() == REPRIEVE_OK);
    work(&vm);
    OK(IN(library, reprieve_close)(theirs));
    CHECK(!dlclose(library));
    work(&vm);
    OK(reprieve_close(vm.heap));
}

static size_t count_threads(void) {
    size_t count = 0;
    DIR *tasks = some(opendir("/proc/self/task"));
    for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
    closedir(tasks);
    return count;
}

static bool is_mapped(void *address) {
    unsigned char is_resident;
    return mincore((void *)((uintptr_t)address & -sysconf(_SC_PAGESIZE)), 1, &is_resident) == 0;
}

static bool discard(const void *bytes, size_t size, void *data) {
    (void)bytes, (void)size, (void)data;
    return true;
}

/* Returns where one of its objects was. */
static void *use_once(void *library, uint32_t flags) {
    size_t destroyed = 0;
    reprieve_heap *heap = some(IN(library, reprieve_open)(&(reprieve_options){.flags = flags}, sizeof(reprieve_options)));
    reprieve_type_options counted = {.data = &destroyed, .trace = NULL, .destroy = count_destroyed};
    reprieve_type *type = IN(library, reprieve_type_new)(heap, &counted, sizeof counted);
    reprieve_pool *pool = IN(library, reprieve_pool_open)(heap, &(reprieve_pool_options){.max_items = 9}, sizeof(reprieve_pool_options));
    for (size_t size = 8; size < 1 << 20; size *= 8)
        OK(IN(library, reprieve_pool_put)(heap, pool, IN(library, reprieve_alloc)(heap, type, size)));
    OK(IN(library, reprieve_collect)(heap));
    OK(IN(library, reprieve_snapshot)(heap, discard, NULL));
    CHECK(!IN(library, reprieve_alloc)(heap, type, SIZE_MAX) && count_threads() == 1);
    void *object = some(IN(library, reprieve_pool_get)(heap, pool));
    CHECK(is_mapped(object));
    OK(IN(library, reprieve_close)(heap));
    CHECK(destroyed == 6);
    return object;
}

static void the_library_is_really_unloaded_and_leaves_no_mapping(void) {
    for (int round = 0; round < 20; round++) {
        void *library = load(), *object = use_once(library, round % 2 ? REPRIEVE_VERIFY : 0);
        CHECK(!dlclose(library) && !is_mapped(object));
        CHECK(!dlopen(getenv("REPRIEVE_LIBRARY"), RTLD_NOW | RTLD_NOLOAD));
    }
    /* No handler of the library's is left to run. */
    pid_t child = fork();
    if (child == 0) _exit(EXIT_SUCCESS);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

CASES(CASE(heaps_run_in_parallel_and_move_between_threads), CASE(a_forked_child_uses_old_heaps_and_new),
      CASE(two_copies_of_the_library_keep_apart), CASE(the_library_is_really_unloaded_and_leaves_no_mapping))
