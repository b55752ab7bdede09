/* The procedures that every script has: first those in C, then those in Scheme. */
#include "scheme.h"

#include <stdio.h>
#include <string.h>

/* `equal?` gives up after this many pairs and vectors, as it would never end on two cycles. */
enum { MOST_COMPARED = 1 << 24 };

typedef struct {
    Vm *vm;
    const char *name;
    Value *values;
    size_t count;
} Call;

static Value argument(Call *call, size_t index, Kind kind) {
    static const char *const NAMES[KINDS] = {
        [PAIR] = "pair",     [VECTOR] = "vector", [SYMBOL] = "symbol",
        [BUFFER] = "buffer", [STRING] = "string", [WEAK] = "weak box",
    };
    if (!is(kind, call->values[index]))
        fail(call->vm, "%s: argument %zu is not a %s", call->name, index + 1, NAMES[kind]);
    return call->values[index];
}

static intptr_t number(Call *call, size_t index) {
    if (!is_integer(call->values[index])) fail(call->vm, "%s: argument %zu is not an integer", call->name, index + 1);
    return integer_of(call->values[index]);
}

static size_t below(Call *call, size_t index, size_t end) {
    if ((size_t)number(call, index) >= end) fail(call->vm, "%s: argument %zu is out of range", call->name, index + 1);
    return number(call, index);
}

static Value arithmetic(Call *call) {
    char operator = *call->name;
    size_t next = operator == '-' && call->count > 1;
    intptr_t total = next ? number(call, 0) : operator == '*';
    for (; next < call->count; next++) {
        intptr_t n = number(call, next);
        bool overflows = operator == '*' ? __builtin_mul_overflow(total, n, &total)
                                         : __builtin_add_overflow(total, operator == '-' ? -n : n, &total);
        if (overflows || total > LARGEST_INTEGER || total < -LARGEST_INTEGER)
            fail(call->vm, "%s: the result is too large", call->name);
    }
    return integer(total);
}

static intptr_t divisor(Call *call) {
    if (number(call, 1) == 0) fail(call->vm, "%s: division by zero", call->name);
    return number(call, 1);
}

static Value quotient(Call *call) { return integer(number(call, 0) / divisor(call)); }
static Value remainder_of(Call *call) { return integer(number(call, 0) % divisor(call)); }

/* The name has the signs of the outcomes that are true. */
static Value compare(Call *call) {
    intptr_t a = number(call, 0), b = number(call, 1);
    return boolean(strchr(call->name, a < b ? '<' : a > b ? '>' : '='));
}

static bool are_equal(Vm *vm, Value a, Value b, int depth, size_t *left) {
    for (; a != b; a = cdr(a), b = cdr(b)) {
        if (!is_object(a) || !is(object_of(a)->kind, b)) return false;
        if (!is(STRING, a) && !is(VECTOR, a) && !is(PAIR, a)) return false;
        if (length_of(a) != length_of(b)) return false;
        size_t work = is(STRING, a) ? 1 + length_of(a) / 64 : 1 + length_of(a);
        if (depth > DEEPEST || work > *left) fail(vm, "equal?: the data is too deep, too large or circular");
        *left -= work;
        if (is(STRING, a)) return !memcmp(text_of(a), text_of(b), length_of(a));
        for (size_t i = 0; i < (is(PAIR, a) ? 1 : length_of(a)); i++)
            if (!are_equal(vm, slots(a)[i], slots(b)[i], depth + 1, left)) return false;
        if (is(VECTOR, a)) break;
    }
    return true;
}

static Value is_equal(Call *call) {
    size_t left = MOST_COMPARED;
    return boolean(are_equal(call->vm, call->values[0], call->values[1], 0, &left));
}

static Value is_eq(Call *call) { return boolean(call->values[0] == call->values[1]); }
static Value is_pair(Call *call) { return boolean(is(PAIR, call->values[0])); }
static Value is_vector(Call *call) { return boolean(is(VECTOR, call->values[0])); }
static Value is_string(Call *call) { return boolean(is(STRING, call->values[0])); }
static Value is_symbol(Call *call) { return boolean(is(SYMBOL, call->values[0])); }
static Value is_number(Call *call) { return boolean(is_integer(call->values[0])); }
static Value is_list(Call *call) { return boolean(list_length(call->values[0]) >= 0); }

static Value store(Value *slot, Value value) {
    *slot = value;
    return NOTHING;
}

static Value make_pair(Call *call) { return cons(call->vm, call->values[0], call->values[1]); }
static Value get_car(Call *call) { return car(argument(call, 0, PAIR)); }
static Value get_cdr(Call *call) { return cdr(argument(call, 0, PAIR)); }
static Value set_car(Call *call) { return store(&slots(argument(call, 0, PAIR))[0], call->values[1]); }
static Value set_cdr(Call *call) { return store(&slots(argument(call, 0, PAIR))[1], call->values[1]); }

static Value length(Call *call) {
    intptr_t pairs = list_length(call->values[0]);
    if (pairs < 0) fail(call->vm, "the list is circular, or does not end in ()");
    return integer(pairs);
}

static Value make_vector(Call *call) {
    Value vector = new_object(call->vm, VECTOR, below(call, 0, LARGEST_INTEGER));
    for (size_t i = 0; i < length_of(vector); i++) slots(vector)[i] = call->count > 1 ? call->values[1] : FALSE;
    return vector;
}

static Value vector(Call *call) {
    Value made = new_object(call->vm, VECTOR, call->count);
    memcpy(slots(made), call->values, call->count * sizeof(Value));
    return made;
}

static Value *element(Call *call) {
    Value of = argument(call, 0, VECTOR);
    return &slots(of)[below(call, 1, length_of(of))];
}

static Value vector_ref(Call *call) { return *element(call); }
static Value vector_set(Call *call) { return store(element(call), call->values[2]); }
static Value vector_length(Call *call) { return integer(length_of(argument(call, 0, VECTOR))); }
static Value string_length(Call *call) { return integer(length_of(argument(call, 0, STRING))); }
static Value symbol_to_string(Call *call) { return slots(argument(call, 0, SYMBOL))[0]; }

static Value string_to_symbol(Call *call) {
    Value name = argument(call, 0, STRING);
    return intern(call->vm, text_of(name), length_of(name));
}

static Value substring(Call *call) {
    Value string = argument(call, 0, STRING);
    size_t end = below(call, 2, length_of(string) + 1), start = below(call, 1, end + 1);
    return new_string(call->vm, text_of(string) + start, end - start);
}

/* If the step gives up before the storage is put back, that is ordinary garbage. */
static Storage *printed(Call *call) {
    Storage *storage = get_storage(call->vm);
    print(call->vm, storage, call->values, call->count);
    return storage;
}

static Value string(Call *call) {
    Storage *storage = printed(call);
    call->vm->needed += storage->capacity;
    Value made = new_string(call->vm, storage->bytes, storage->length);
    put_storage(call->vm, storage);
    return made;
}

static Value display(Call *call) {
    Storage *storage = printed(call);
    bool has_failed = storage->length > 0 && fwrite(storage->bytes, storage->length, 1, stdout) != 1;
    put_storage(call->vm, storage);
    if (has_failed) fail(call->vm, "display: cannot write to the standard output");
    return NOTHING;
}

static Value error(Call *call) { fail(call->vm, "%s", text_of(string(call))); }

/* A script gets a wrapper and never the storage, so it cannot use that after a put, or put it twice. */
static Value buffer_get(Call *call) {
    Value buffer = new_object(call->vm, BUFFER, 1);
    slots(buffer)[0] = (Value)get_storage(call->vm);
    return buffer;
}

static Storage *storage_of(Call *call) {
    Value storage = slots(argument(call, 0, BUFFER))[0];
    if (storage == FALSE) fail(call->vm, "%s: the buffer is back in the pool", call->name);
    return (Storage *)storage;
}

static Value buffer_add(Call *call) {
    print(call->vm, storage_of(call), call->values + 1, call->count - 1);
    return NOTHING;
}

static Value buffer_to_string(Call *call) {
    return new_string(call->vm, storage_of(call)->bytes, storage_of(call)->length);
}

static Value buffer_put(Call *call) {
    put_storage(call->vm, storage_of(call));
    return store(slots(call->values[0]), FALSE);
}

/* The buffers that are local, those in the victim cache, and those ever constructed. */
static Value buffer_pool(Call *call) {
    reprieve_pool_stats stats;
    reprieve_pool_get_stats(call->vm->heap, call->vm->storage, &stats, sizeof stats);
    Value counts[] = {integer(stats.local_items), integer(stats.victim_items), integer(stats.constructed)};
    return list_of(call->vm, counts, 3);
}

static Value weak_box(Call *call) {
    if (!is_object(call->values[0])) fail(call->vm, "weak-box: argument 1 is not an object");
    return new_weak(call->vm, call->values[0]);
}

static Value weak_box_value(Call *call) {
    void *target = reprieve_handle_get(call->vm->heap, ((Weak *)argument(call, 0, WEAK))->target);
    return target ? (Value)target : FALSE;
}

/* It holds no value of its own, so this too is a place where the roots are complete. */
static Value collect(Call *call) { return boolean(reprieve_collect(call->vm->heap) == REPRIEVE_OK); }

static Value symbol_count(Call *call) { return integer(call->vm->symbol_count); }

#define MANY SIZE_MAX

static const struct {
    const char *name;
    size_t least, most;
    Value (*function)(Call *);
} BUILTINS[] = {
    {"+", 0, MANY, arithmetic},
    {"-", 1, MANY, arithmetic},
    {"*", 0, MANY, arithmetic},
    {"quotient", 2, 2, quotient},
    {"remainder", 2, 2, remainder_of},
    {"=", 2, 2, compare},
    {"<", 2, 2, compare},
    {">", 2, 2, compare},
    {"<=", 2, 2, compare},
    {">=", 2, 2, compare},
    {"eq?", 2, 2, is_eq},
    {"equal?", 2, 2, is_equal},
    {"pair?", 1, 1, is_pair},
    {"vector?", 1, 1, is_vector},
    {"string?", 1, 1, is_string},
    {"symbol?", 1, 1, is_symbol},
    {"number?", 1, 1, is_number},
    {"list?", 1, 1, is_list},
    {"cons", 2, 2, make_pair},
    {"car", 1, 1, get_car},
    {"cdr", 1, 1, get_cdr},
    {"set-car!", 2, 2, set_car},
    {"set-cdr!", 2, 2, set_cdr},
    {"length", 1, 1, length},
    {"make-vector", 1, 2, make_vector},
    {"vector", 0, MANY, vector},
    {"vector-ref", 2, 2, vector_ref},
    {"vector-set!", 3, 3, vector_set},
    {"vector-length", 1, 1, vector_length},
    {"string", 0, MANY, string},
    {"string-length", 1, 1, string_length},
    {"substring", 3, 3, substring},
    {"string->symbol", 1, 1, string_to_symbol},
    {"symbol->string", 1, 1, symbol_to_string},
    {"display", 0, MANY, display},
    {"error", 1, MANY, error},
    {"buffer-get", 0, 0, buffer_get},
    {"buffer-add!", 1, MANY, buffer_add},
    {"buffer->string", 1, 1, buffer_to_string},
    {"buffer-put!", 1, 1, buffer_put},
    {"buffer-pool", 0, 0, buffer_pool},
    {"weak-box", 1, 1, weak_box},
    {"weak-box-value", 1, 1, weak_box_value},
    {"collect", 0, 0, collect},
    {"symbol-count", 0, 0, symbol_count},
};

void define_builtins(Vm *vm) {
    for (size_t i = 0; i < sizeof BUILTINS / sizeof *BUILTINS; i++)
        slots(intern(vm, BUILTINS[i].name, strlen(BUILTINS[i].name)))[1] = i << 3 | 4;
}

Value call_builtin(Vm *vm, Value builtin, Value *arguments, size_t count) {
    size_t index = builtin >> 3;
    if (count < BUILTINS[index].least || count > BUILTINS[index].most)
        fail(vm, "%s: it cannot take %zu arguments", BUILTINS[index].name, count);
    return BUILTINS[index].function(&(Call){vm, BUILTINS[index].name, arguments, count});
}

/* `fold` counts its list first, so that none of these goes round a cycle for ever. */
const char PRELUDE[] =
    "(define (list . items) items)"
    "(define (not value) (eq? value #f))"
    "(define (null? value) (eq? value '()))"
    "(define (newline) (display \"\\n\"))"
    "(define (print value) (display value \"\\n\"))"
    "(define string-append string)"
    "(define number->string string)"
    "(define (fold add total items)"
    "  (let next ((total total) (items items) (left (length items)))"
    "    (if (= left 0) total (next (add (car items) total) (cdr items) (- left 1)))))"
    "(define (reverse items) (fold cons '() items))"
    "(define (append front back) (fold cons back (reverse front)))"
    "(define (map change items) (reverse (fold (lambda (item done) (cons (change item) done)) '() items)))"
    "(define (for-each visit items) (fold (lambda (item _) (visit item)) (begin) items))";
