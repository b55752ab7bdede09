/* Printing values into pooled storage. */
#include "scheme.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* Shared structure can take far longer to print than it took to build, so printing stops after this many. */
enum { MOST_PRINTED = 1 << 20, LEAST_CAPACITY = 256 };

typedef struct {
    Vm *vm;
    Storage *storage;
    size_t values_left;
} Printer;

Storage *get_storage(Vm *vm) {
    Storage *storage = reprieve_pool_get(vm->heap, vm->storage);
    if (!storage) no_room(vm, sizeof *storage);
    return storage;
}

void put_storage(Vm *vm, Storage *storage) { reprieve_pool_put(vm->heap, vm->storage, storage); }

/* It does not jump, as that would leave pairs noted as being printed. */
static void add(Printer *printer, const char *bytes, size_t length) {
    Storage *storage = printer->storage;
    if (storage->refused || length == 0) return;
    if (length > storage->capacity - storage->length) {
        size_t capacity = storage->length + length + storage->capacity / 2 + LEAST_CAPACITY;
        char *larger = resize_outside(printer->vm, storage->bytes, storage->capacity, capacity);
        if (!larger) {
            storage->refused = capacity;
            printer->values_left = 0;
            return;
        }
        storage->bytes = larger;
        storage->capacity = capacity;
    }
    memcpy(storage->bytes + storage->length, bytes, length);
    storage->length += length;
}

static void add_text(Printer *printer, const char *text) { add(printer, text, strlen(text)); }

static void add_value(Printer *printer, Value value, int depth);

static bool is_open(Value value) { return (is(PAIR, value) || is(VECTOR, value)) && object_of(value)->detail; }

static void add_list(Printer *printer, Value list, int depth) {
    Value rest = list;
    size_t opened = 0;
    for (; is(PAIR, rest) && !is_open(rest) && printer->values_left > 0; rest = cdr(rest)) {
        object_of(rest)->detail = true;
        add_text(printer, opened++ ? " " : "(");
        add_value(printer, car(rest), depth);
    }
    if (rest != NIL) {
        add_text(printer, " . ");
        add_value(printer, rest, depth);
    }
    add_text(printer, ")");
    for (; opened > 0; opened--, list = cdr(list)) object_of(list)->detail = false;
}

static void add_vector(Printer *printer, Value vector, int depth) {
    object_of(vector)->detail = true;
    add_text(printer, "#(");
    for (size_t i = 0; i < length_of(vector); i++) {
        bool is_last = printer->values_left == 0;
        add_text(printer, i ? " " : "");
        add_value(printer, slots(vector)[i], depth);
        if (is_last) break;
    }
    add_text(printer, ")");
    object_of(vector)->detail = false;
}

/* What lies inside itself, or too deep, is shown as dots. */
static void add_value(Printer *printer, Value value, int depth) {
    char digits[32];
    if (printer->values_left <= 1 || depth > DEEPEST || is_open(value)) {
        add_text(printer, "...");
    } else if (is_integer(value)) {
        add(printer, digits, snprintf(digits, sizeof digits, "%" PRIdPTR, integer_of(value)));
    } else if (is(PAIR, value) || is(VECTOR, value)) {
        printer->values_left--;
        (is(PAIR, value) ? add_list : add_vector)(printer, value, depth + 1);
    } else if (is(STRING, value) || is(SYMBOL, value)) {
        Value string = is(STRING, value) ? value : slots(value)[0];
        add(printer, text_of(string), length_of(string));
    } else if (is(BUFFER, value) || is(WEAK, value)) {
        add_text(printer, is(BUFFER, value) ? "#<buffer>" : "#<weak box>");
    } else if (is_builtin(value) || is(CLOSURE, value)) {
        add_text(printer, "#<procedure>");
    } else {
        add_text(printer, value == NIL ? "()" : value == TRUE ? "#t" : value == FALSE ? "#f" : "#<nothing>");
    }
    if (printer->values_left > 0) printer->values_left--;
}

/* Adds all the values to the storage, or nothing. */
void print(Vm *vm, Storage *storage, const Value *values, size_t count) {
    Printer printer = {vm, storage, MOST_PRINTED};
    size_t before = storage->length;
    for (size_t i = 0; i < count; i++) add_value(&printer, values[i], 0);
    size_t refused = storage->refused;
    if (refused) {
        storage->length = before;
        storage->refused = 0;
        no_room(vm, refused);
    }
}
