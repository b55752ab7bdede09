/* Everything that the collector is told: the types, the roots and the pool. And how a step gives up. */
#include "scheme.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_POOLED_BYTES = 1 << 20 };

static void trace_values(reprieve_tracer *tracer, const Value *values, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (is_object(values[i])) reprieve_trace(tracer, object_of(values[i]));
}

/* A slot that has yet to be filled is zero, and so is traced as NULL. */
static void trace_slots(reprieve_tracer *tracer, void *object, void *data) {
    (void)data;
    trace_values(tracer, ((Object *)object)->slots, ((Object *)object)->length);
}

static void trace_roots(reprieve_tracer *tracer, void *data) {
    Vm *vm = data;
    trace_values(tracer, (Value[]){vm->node, vm->frame, vm->value}, 3);
    trace_values(tracer, vm->stack, vm->depth);
    trace_symbols(vm, tracer);
}

static void destroy_storage(reprieve_heap *heap, void *object, void *data) {
    (void)data;
    free(((Storage *)object)->bytes);
    reprieve_discharge(heap, ((Storage *)object)->capacity);
}

static void destroy_weak(reprieve_heap *heap, void *object, void *data) {
    (void)data;
    if (((Weak *)object)->target) reprieve_handle_free(heap, ((Weak *)object)->target);
}

/* This is a callback, so it returns NULL where the rest of the interpreter would jump. */
static void *construct_storage(reprieve_heap *heap, void *data) {
    Storage *storage = reprieve_alloc(heap, ((Vm *)data)->types[STORAGE], sizeof *storage);
    if (storage) storage->kind = STORAGE;
    return storage;
}

static void reset_storage(void *object, void *data) {
    (void)data;
    ((Storage *)object)->length = 0;
}

static size_t weigh_storage(const void *object, void *data) {
    (void)data;
    return sizeof(Storage) + ((const Storage *)object)->capacity;
}

bool open_heap(Vm *vm, reprieve_options options) {
    static const reprieve_type_options types[KINDS] = {
        [PAIR] = {.name = "pair", .trace = trace_slots},
        [VECTOR] = {.name = "vector", .trace = trace_slots},
        [SYMBOL] = {.name = "symbol", .trace = trace_slots},
        [CLOSURE] = {.name = "closure", .trace = trace_slots},
        [FRAME] = {.name = "frame", .trace = trace_slots},
        [NODE] = {.name = "node", .trace = trace_slots},
        [BUFFER] = {.name = "buffer", .trace = trace_slots},
        [STRING] = {.name = "string"},
        [STORAGE] = {.name = "storage", .destroy = destroy_storage},
        [WEAK] = {.name = "weak box", .destroy = destroy_weak},
    };
    options.data = vm;
    options.roots = trace_roots;
    options.sweep = sweep_symbols;
    if (!(vm->heap = reprieve_open(&options, sizeof options))) return false;
    for (Kind kind = 0; kind < KINDS; kind++)
        if (!(vm->types[kind] = reprieve_type_new(vm->heap, &types[kind], sizeof *types))) return false;
    reprieve_pool_options pool = {
        .name = "storage",
        .max_bytes = MOST_POOLED_BYTES,
        .data = vm,
        .construct = construct_storage,
        .reset = reset_storage,
        .weigh = weigh_storage,
    };
    vm->storage = reprieve_pool_open(vm->heap, &pool, sizeof pool);
    return vm->storage != NULL;
}

void close_heap(Vm *vm) {
    if (vm->heap) reprieve_close(vm->heap);
    free(vm->stack);
    free(vm->symbols);
}

void fail(Vm *vm, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(vm->message, sizeof vm->message, format, arguments);
    va_end(arguments);
    longjmp(vm->escape, ESCAPE_ERROR);
}

/* No less than an object of that size counts for, with its header and rounding. */
static size_t cost(size_t size) { return size + (size < 16384 ? size / 4 + 24 : 8192); }

void no_room(Vm *vm, size_t bytes) {
    vm->needed += cost(bytes);
    longjmp(vm->escape, ESCAPE_NO_ROOM);
}

/* As realloc, with the difference charged or released. `to` is not zero. */
void *resize_outside(Vm *vm, void *memory, size_t from, size_t to) {
    size_t more = to > from ? to - from : 0;
    if (reprieve_charge(vm->heap, more) != REPRIEVE_OK) return NULL;
    memory = realloc(memory, to);
    reprieve_discharge(vm->heap, memory ? from + more - to : more);
    return memory;
}

static void *allocate(Vm *vm, Kind kind, size_t size) {
    uint8_t *object = reprieve_alloc(vm->heap, vm->types[kind], size);
    if (!object) no_room(vm, size);
    vm->needed += cost(size);
    *object = kind;
    return object;
}

Value new_object(Vm *vm, Kind kind, size_t length) {
    if (length > UINT32_MAX) fail(vm, "out of memory");
    size_t bytes = kind == STRING ? length + 1 : length * sizeof(Value);
    Object *object = allocate(vm, kind, sizeof *object + bytes);
    object->length = length;
    return (Value)object;
}

Value new_string(Vm *vm, const char *text, size_t length) {
    Value string = new_object(vm, STRING, length);
    if (length > 0) memcpy(text_of(string), text, length);
    return string;
}

Value new_weak(Vm *vm, Value target) {
    Weak *weak = allocate(vm, WEAK, sizeof *weak);
    if (!(weak->target = reprieve_handle_new_weak(vm->heap, object_of(target)))) fail(vm, "out of memory");
    return (Value)weak;
}

Value cons(Vm *vm, Value first, Value rest) {
    Value pair = new_object(vm, PAIR, 2);
    slots(pair)[0] = first;
    slots(pair)[1] = rest;
    return pair;
}

Value list_of(Vm *vm, const Value *values, size_t count) {
    Value list = NIL;
    while (count > 0) list = cons(vm, values[--count], list);
    return list;
}

intptr_t list_length(Value list) {
    intptr_t length = 0;
    /* A cycle comes back to the pair that was noted at the last power of two. */
    for (Value noted = NIL; is(PAIR, list); list = cdr(list), length++) {
        if (list == noted) return -1;
        if ((length & (length + 1)) == 0) noted = list;
    }
    return list == NIL ? length : -1;
}
