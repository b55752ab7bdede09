/* The intern table. It lies outside the heap, and each collection sweeps the dead symbols out of it. */
#include "scheme.h"

#include <stdlib.h>
#include <string.h>

/* A slot is one of these, or a symbol. A search goes on past a removed one. */
#define NEVER_USED NIL
#define REMOVED FALSE

enum { LEAST_CAPACITY = 256 };

/* The slot that has this name, or else the one to put it in. */
static Value *find(const Vm *vm, const char *name, size_t length) {
    uint64_t hash = length;
    for (size_t i = 0; i < length; i++) hash = (hash + (unsigned char)name[i]) * 0x9e3779b97f4a7c15;
    for (size_t index = hash >> 32;; index++) {
        Value *slot = &vm->symbols[index & (vm->symbol_capacity - 1)];
        if (*slot == NEVER_USED) return slot;
        if (*slot != REMOVED && length_of(slots(*slot)[0]) == length && !memcmp(name_of(*slot), name, length))
            return slot;
    }
}

static void rebuild(Vm *vm) {
    size_t capacity = LEAST_CAPACITY, old_capacity = vm->symbol_capacity;
    while (capacity < 4 * vm->symbol_count) capacity *= 2;
    Value *old = vm->symbols, *table = resize_outside(vm, NULL, 0, capacity * sizeof *table);
    if (!table) no_room(vm, capacity * sizeof *table);
    for (size_t i = 0; i < capacity; i++) table[i] = NEVER_USED;
    vm->symbols = table;
    vm->symbol_capacity = capacity;
    vm->symbol_slots_used = vm->symbol_count;
    for (size_t i = 0; i < old_capacity; i++)
        if (is_object(old[i])) *find(vm, name_of(old[i]), length_of(slots(old[i])[0])) = old[i];
    free(old);
    reprieve_discharge(vm->heap, old_capacity * sizeof *old);
}

Value intern(Vm *vm, const char *name, size_t length) {
    if (2 * vm->symbol_slots_used >= vm->symbol_capacity) rebuild(vm);
    Value *slot = find(vm, name, length);
    if (*slot == NEVER_USED) {
        Value text = new_string(vm, name, length), symbol = new_object(vm, SYMBOL, 2);
        slots(symbol)[0] = text;
        slots(symbol)[1] = UNBOUND;
        *slot = symbol;
        vm->symbol_count++;
        vm->symbol_slots_used++;
    }
    return *slot;
}

void trace_symbols(Vm *vm, reprieve_tracer *tracer) {
    for (size_t i = 0; i < vm->symbol_capacity; i++) {
        Value symbol = vm->symbols[i];
        if (is_object(symbol) && (slots(symbol)[1] != UNBOUND || object_of(symbol)->detail != NO_KEYWORD))
            reprieve_trace(tracer, object_of(symbol));
    }
}

void sweep_symbols(reprieve_heap *heap, void *data) {
    Vm *vm = data;
    for (size_t i = 0; i < vm->symbol_capacity; i++) {
        if (is_object(vm->symbols[i]) && !reprieve_survives(heap, object_of(vm->symbols[i]))) {
            vm->symbols[i] = REMOVED;
            vm->symbol_count--;
        }
    }
}
