/* Running nodes, one step at a time, on a stack that counts against the heap's limit.
 *
 * While a part of a node is evaluated, the top of the stack has the node, its frame and the part's index.
 * Below those a call has the values of its earlier parts. A part in tail position leaves nothing there. */
#include "scheme.h"

#include <string.h>

enum { MOST_PUSHED_IN_A_STEP = 4, LEAST_STACK = 1024 };

static bool resize_stack(Vm *vm, size_t capacity) {
    Value *stack = resize_outside(vm, vm->stack, vm->stack_capacity * sizeof *stack, capacity * sizeof *stack);
    if (!stack) return false;
    vm->stack = stack;
    vm->stack_capacity = capacity;
    return true;
}

static void push(Vm *vm, Value value) { vm->stack[vm->depth++] = value; }

static Value pop(Vm *vm) { return vm->stack[--vm->depth]; }

static void give(Vm *vm, Value value) {
    vm->value = value;
    vm->step = RETURN;
}

static void evaluate_last(Vm *vm, Value node) {
    vm->node = node;
    vm->step = EVALUATE;
}

static void evaluate_part(Vm *vm, Value node, size_t index) {
    push(vm, node);
    push(vm, vm->frame);
    push(vm, integer(index));
    evaluate_last(vm, slots(node)[index]);
}

static Value *place_of(Vm *vm, Value node, bool must_be_bound) {
    Value name = slots(node)[0], *place = &slots(name)[1];
    if (object_of(node)->detail == GET_LOCAL) {
        Value frame = vm->frame;
        for (intptr_t out = integer_of(slots(node)[1]); out > 0; out--) frame = slots(frame)[0];
        place = &slots(frame)[integer_of(slots(node)[2])];
    }
    if (must_be_bound && *place == UNBOUND) fail(vm, "`%s` is not defined", name_of(name));
    return place;
}

static void evaluate(Vm *vm) {
    Value node = vm->node, closure;
    switch ((Operation)object_of(node)->detail) {
    case QUOTED: give(vm, slots(node)[0]); break;
    case GET_LOCAL:
    case GET_GLOBAL: give(vm, *place_of(vm, node, true)); break;
    case LAMBDA:
        closure = new_object(vm, CLOSURE, 2);
        slots(closure)[0] = node;
        slots(closure)[1] = vm->frame;
        give(vm, closure);
        break;
    case TRY:
        push(vm, integer(vm->try_depth));
        evaluate_part(vm, node, 0);
        vm->try_depth = vm->depth;
        break;
    default: evaluate_part(vm, node, 0);
    }
}

/* Gives the value of a part to the node that waits for it. */
static void resume(Vm *vm) {
    size_t next = integer_of(pop(vm)) + 1;
    vm->frame = pop(vm);
    Value node = pop(vm);
    Operation operation = object_of(node)->detail;
    size_t left = length_of(node) - next;
    bool is_true = vm->value != FALSE;
    switch (operation) {
    case SET:
    case DEFINE:
        *place_of(vm, slots(node)[1], operation == SET) = vm->value;
        give(vm, NOTHING);
        break;
    case BRANCH:
        if (is_true) evaluate_last(vm, slots(node)[next]);
        else if (left > 1) evaluate_part(vm, node, next + 1);
        else give(vm, NOTHING);
        break;
    case CALL:
        push(vm, vm->value);
        vm->arguments = next - 1;
        if (left > 0) evaluate_part(vm, node, next);
        else vm->step = APPLY;
        break;
    case TRY: vm->try_depth = integer_of(pop(vm)); break;
    default:
        if (operation == (is_true ? ANY : ALL)) break;
        if (left > 1) evaluate_part(vm, node, next);
        else evaluate_last(vm, slots(node)[next]);
    }
}

static void enter(Vm *vm, Value closure, const Value *arguments, size_t count) {
    const Value *lambda = slots(slots(closure)[0]);
    size_t required = integer_of(lambda[1]), variables = integer_of(lambda[3]);
    bool takes_rest = lambda[2] == TRUE;
    if (count < required || (count > required && !takes_rest))
        fail(vm, "a procedure wants %s%zu arguments, and got %zu", takes_rest ? "at least " : "", required, count);
    Value frame = new_object(vm, FRAME, 1 + variables);
    slots(frame)[0] = slots(closure)[1];
    for (size_t i = 0; i < variables; i++) slots(frame)[1 + i] = i < required ? arguments[i] : UNBOUND;
    if (takes_rest) slots(frame)[1 + required] = list_of(vm, arguments + required, count - required);
    vm->frame = frame;
    evaluate_last(vm, lambda[0]);
}

static void apply(Vm *vm) {
    size_t count = vm->arguments;
    Value *arguments = vm->stack + vm->depth - count, procedure = arguments[-1];
    if (vm->calls_left == 0) {
        vm->try_depth = 0;
        fail(vm, "the script has made as many calls as --max-calls allows");
    }
    if (is_builtin(procedure)) give(vm, call_builtin(vm, procedure, arguments, count));
    else if (is(CLOSURE, procedure)) enter(vm, procedure, arguments, count);
    else fail(vm, "only a procedure can be called");
    vm->depth -= count + 1;
    vm->calls_left--;
    /* Every loop goes through a call, and here the registers and the stack have all that is alive. */
    reprieve_safepoint(vm->heap);
}

static void read_form(Vm *vm) {
    vm->node = vm->frame = vm->value = NIL;
    if (!skip_space(&vm->source)) {
        vm->step = DONE;
        return;
    }
    Source rest = vm->source;
    vm->line = rest.line;
    evaluate_last(vm, compile_form(vm, read_datum(vm, &rest)));
    vm->source = rest;
    reprieve_safepoint(vm->heap);
}

/* Drops all that the innermost `try` has begun. Its value will be the message. */
static void unwind(Vm *vm) {
    vm->step = vm->try_depth > 0 ? RECOVER : FAILED;
    vm->node = vm->frame = vm->value = NIL;
    vm->reserved = 0;
    if (vm->try_depth == 0) return;
    vm->depth = vm->try_depth - 3;
    vm->try_depth = integer_of(pop(vm));
    if (vm->depth + LEAST_STACK < vm->stack_capacity / 2) resize_stack(vm, vm->depth + LEAST_STACK);
}

static void take_step(Vm *vm) {
    size_t more = vm->stack_capacity / 2 + LEAST_STACK;
    if (vm->depth + MOST_PUSHED_IN_A_STEP > vm->stack_capacity && !resize_stack(vm, vm->stack_capacity + more))
        no_room(vm, more * sizeof(Value));
    switch (vm->step) {
    case EVALUATE: evaluate(vm); break;
    case APPLY: apply(vm); break;
    case START:
        define_keywords(vm);
        define_builtins(vm);
        vm->step = READ;
        break;
    case RECOVER: give(vm, new_string(vm, vm->message, strlen(vm->message))); break;
    default: (vm->depth > 0 ? resume : read_form)(vm);
    }
}

/* Whether the step that ran out of memory is worth running again. */
static bool make_room(Vm *vm) {
    bool has_room = vm->needed > vm->reserved && reprieve_reserve(vm->heap, vm->needed) == REPRIEVE_OK;
    vm->reserved = vm->needed;
    return has_room;
}

bool run(Vm *vm, const char *text, size_t length) {
    static const char BYTE_ORDER_MARK[] = "\xef\xbb\xbf";
    vm->source = (Source){text, text + length, 1};
    if (length >= 3 && !memcmp(text, BYTE_ORDER_MARK, 3)) vm->source.next += 3;
    if (vm->step != START) vm->step = READ;
    vm->depth = vm->try_depth = 0;
    switch (setjmp(vm->escape)) {
    case ESCAPE_NO_ROOM:
        if (!make_room(vm)) fail(vm, "out of memory");
        break;
    case ESCAPE_ERROR: unwind(vm);
    }
    while (vm->step < DONE) {
        vm->needed = 0;
        take_step(vm);
        vm->reserved = 0;
    }
    return vm->step == DONE;
}
