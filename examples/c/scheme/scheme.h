/* A small Scheme on Reprieve's C library: integers, strings, symbols, pairs, vectors, closures, weak
 * boxes and pooled buffers, with proper tail calls.
 *
 * It runs in steps, and collects only between two of them. So no function here roots anything. A step
 * changes nothing that matters until its last allocation has succeeded, and one that runs out of memory is
 * simply run again once room has been made. */
#ifndef SCHEME_H
#define SCHEME_H

#include <reprieve.h>
#include <setjmp.h>
#include <stdio.h>

/* On MinGW, `printf` names the formats of Microsoft's old library, which lack %zu. */
#ifdef __MINGW_PRINTF_FORMAT
#define PRINTF_FORMAT __MINGW_PRINTF_FORMAT
#else
#define PRINTF_FORMAT printf
#endif

/* The lowest bits are 1 for an integer, 010 for a constant, 100 for a builtin and 000 for an object. */
typedef uintptr_t Value;

#define CONSTANT(n) ((Value)(n) << 3 | 2)
#define NIL CONSTANT(0)
#define FALSE CONSTANT(1)
#define TRUE CONSTANT(2)
#define NOTHING CONSTANT(3)
#define UNBOUND CONSTANT(4)
#define LARGEST_INTEGER (INTPTR_MAX >> 1)

/* Reading, compiling, printing and comparing recurse, and stop at this depth. Running does not recurse. */
enum { DEEPEST = 500 };

typedef enum {
    PAIR,    /* car, cdr */
    VECTOR,  /* its elements */
    SYMBOL,  /* name, global value */
    CLOSURE, /* lambda, frame */
    FRAME,   /* outer frame, variables */
    NODE,    /* see Operation */
    BUFFER,  /* its storage, or FALSE once that is back in the pool */
    STRING,  /* Those from here on hold no values. */
    STORAGE,
    WEAK,
    KINDS
} Kind;

typedef struct {
    uint8_t kind;
    uint8_t detail; /* a node's Operation, a symbol's Keyword, or whether a pair or vector is being printed */
    uint32_t length;
    Value slots[]; /* A string has its bytes here. */
} Object;

/* Growable bytes from malloc, which are charged to the heap. These are what the pool holds. */
typedef struct {
    uint8_t kind;
    char *bytes;
    size_t length, capacity;
    size_t refused; /* the capacity that it failed to get, after which it takes no more bytes */
} Storage;

typedef struct {
    uint8_t kind;
    reprieve_handle *target;
} Weak;

/* What a node does, and its slots. */
typedef enum {
    QUOTED,     /* value */
    GET_LOCAL,  /* name, frames out, index */
    GET_GLOBAL, /* name */
    LAMBDA,     /* body, required arguments, whether it takes the rest, variables */
    SET,        /* expression, a GET node. Those from here on begin by evaluating their first slot. */
    DEFINE,     /* the same */
    BRANCH,     /* a test and its consequent, any number of times */
    SEQUENCE,   /* expressions, as for the next three */
    ALL,
    ANY,
    CALL,
    TRY /* expression */
} Operation;

typedef enum {
    NO_KEYWORD, K_QUOTE, K_IF, K_DEFINE, K_SET, K_LAMBDA, K_BEGIN, K_LET, K_COND, K_ELSE, K_AND, K_OR, K_TRY,
    KEYWORDS
} Keyword;

typedef struct {
    const char *next, *end;
    size_t line;
} Source;

typedef enum { START, READ, EVALUATE, RETURN, APPLY, RECOVER, DONE, FAILED } Step;

typedef struct {
    reprieve_heap *heap;
    reprieve_type *types[KINDS];
    reprieve_pool *storage;

    /* The roots are these registers, the stack, and the symbols that are bound or are keywords. */
    Value node, frame, value;
    Value *stack;
    size_t depth, stack_capacity;
    Value *symbols; /* a hash table that does not keep the others alive */
    size_t symbol_count, symbol_slots_used, symbol_capacity;

    Step step;
    size_t arguments;  /* for APPLY */
    size_t try_depth;  /* of the stack just after the innermost `try`, or zero */
    uint64_t calls_left;
    Source source;
    size_t line; /* where the form that is running begins */

    jmp_buf escape;
    size_t needed, reserved; /* the bytes that this step has asked for, and that were reserved for it */
    char message[200];
} Vm;

/* What `escape` is left with. No callback of the library's ever jumps there. */
enum { ESCAPE_ERROR = 1, ESCAPE_NO_ROOM };

static inline Value integer(intptr_t n) { return (Value)n << 1 | 1; }
static inline intptr_t integer_of(Value value) { return (intptr_t)value >> 1; }
static inline Value boolean(bool truth) { return truth ? TRUE : FALSE; }
static inline bool is_integer(Value value) { return value & 1; }
static inline bool is_builtin(Value value) { return (value & 7) == 4; }
static inline bool is_object(Value value) { return (value & 7) == 0; }
static inline Object *object_of(Value value) { return (Object *)value; }
static inline bool is(Kind kind, Value value) { return is_object(value) && object_of(value)->kind == kind; }
static inline Value *slots(Value value) { return object_of(value)->slots; }
static inline size_t length_of(Value value) { return object_of(value)->length; }
static inline char *text_of(Value string) { return (char *)slots(string); }
static inline char *name_of(Value symbol) { return text_of(slots(symbol)[0]); }
static inline Value car(Value pair) { return slots(pair)[0]; }
static inline Value cdr(Value pair) { return slots(pair)[1]; }

/* heap.c */
bool open_heap(Vm *vm, reprieve_options options);
void close_heap(Vm *vm);
__attribute__((noreturn, format(PRINTF_FORMAT, 2, 3))) void fail(Vm *vm, const char *format, ...);
__attribute__((noreturn)) void no_room(Vm *vm, size_t bytes);
void *resize_outside(Vm *vm, void *memory, size_t from, size_t to);
Value new_object(Vm *vm, Kind kind, size_t length);
Value new_string(Vm *vm, const char *text, size_t length);
Value new_weak(Vm *vm, Value target);
Value cons(Vm *vm, Value first, Value rest);
Value list_of(Vm *vm, const Value *values, size_t count);
intptr_t list_length(Value list); /* -1 unless it is a proper list */

/* symbols.c */
Value intern(Vm *vm, const char *name, size_t length);
void trace_symbols(Vm *vm, reprieve_tracer *tracer);
void sweep_symbols(reprieve_heap *heap, void *data);

/* text.c */
Storage *get_storage(Vm *vm);
void put_storage(Vm *vm, Storage *storage);
void print(Vm *vm, Storage *storage, const Value *values, size_t count);

/* read.c */
bool skip_space(Source *source); /* says whether anything is left */
Value read_datum(Vm *vm, Source *source);

/* compile.c */
void define_keywords(Vm *vm);
Value compile_form(Vm *vm, Value form);

/* builtins.c */
void define_builtins(Vm *vm);
Value call_builtin(Vm *vm, Value builtin, Value *arguments, size_t count);
extern const char PRELUDE[];

/* machine.c */
bool run(Vm *vm, const char *text, size_t length); /* If it fails, `message` and `line` say why. */

#endif
