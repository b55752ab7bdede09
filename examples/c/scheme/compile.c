/* Checking a form and turning it into nodes. It recurses no deeper than the reader did, times a few. */
#include "scheme.h"

#include <string.h>

/* In a procedure and all those around it together, as each name is searched for among those. */
enum { MOST_VARIABLES = 1000 };

/* The variables of one frame, the last first. */
typedef struct Scope {
    const struct Scope *outer;
    Value names;
    size_t count;
} Scope;

static const char *const KEYWORD_NAMES[KEYWORDS] = {
    [K_QUOTE] = "quote", [K_IF] = "if",     [K_DEFINE] = "define", [K_SET] = "set!", [K_LAMBDA] = "lambda",
    [K_BEGIN] = "begin", [K_LET] = "let",   [K_COND] = "cond",     [K_ELSE] = "else", [K_AND] = "and",
    [K_OR] = "or",       [K_TRY] = "try",
};

static Value keyword(Vm *vm, Keyword word) { return intern(vm, KEYWORD_NAMES[word], strlen(KEYWORD_NAMES[word])); }

void define_keywords(Vm *vm) {
    for (Keyword word = NO_KEYWORD + 1; word < KEYWORDS; word++) object_of(keyword(vm, word))->detail = word;
}

static Keyword keyword_of(Value value) { return is(SYMBOL, value) ? object_of(value)->detail : NO_KEYWORD; }

static void expect(Vm *vm, bool holds, Keyword word) {
    if (!holds) fail(vm, "bad syntax in `%s`", KEYWORD_NAMES[word]);
}

static Value node(Vm *vm, Operation operation, size_t length, const Value *values) {
    Value made = new_object(vm, NODE, length);
    object_of(made)->detail = operation;
    if (values) memcpy(slots(made), values, length * sizeof *values);
    return made;
}

static Value quoted(Vm *vm, Value value) { return node(vm, QUOTED, 1, &value); }

static void check_name(Vm *vm, Value name) {
    if (!is(SYMBOL, name)) fail(vm, "a variable's name must be a symbol");
    if (keyword_of(name)) fail(vm, "`%s` is a keyword, and not a variable", name_of(name));
}

/* The variable's slot in its frame, or zero. */
static size_t slot_in(const Scope *scope, Value name) {
    size_t slot = scope->count;
    for (Value rest = scope->names; rest != NIL && car(rest) != name; rest = cdr(rest)) slot--;
    return slot;
}

static void declare(Vm *vm, Scope *scope, Value name) {
    check_name(vm, name);
    if (slot_in(scope, name)) fail(vm, "`%s` is declared twice", name_of(name));
    size_t visible = ++scope->count;
    for (const Scope *outer = scope->outer; outer; outer = outer->outer) visible += outer->count;
    if (visible > MOST_VARIABLES) fail(vm, "more than %d variables are in scope", MOST_VARIABLES);
    scope->names = cons(vm, name, scope->names);
}

static Value variable(Vm *vm, Value name, const Scope *scope) {
    check_name(vm, name);
    for (intptr_t out = 0; scope; scope = scope->outer, out++) {
        size_t slot = slot_in(scope, name);
        if (slot) return node(vm, GET_LOCAL, 3, (Value[]){name, integer(out), integer(slot)});
    }
    return node(vm, GET_GLOBAL, 1, &name);
}

static Value compile(Vm *vm, Value form, const Scope *scope);

/* `forms` is a proper list. `if_empty` is what none of them gives. */
static Value compile_each(Vm *vm, Operation operation, Value forms, const Scope *scope, Value if_empty) {
    if (forms == NIL) return quoted(vm, if_empty);
    if (cdr(forms) == NIL && operation != CALL) return compile(vm, car(forms), scope);
    Value made = node(vm, operation, list_length(forms), NULL);
    for (Value *slot = slots(made); forms != NIL; forms = cdr(forms)) *slot++ = compile(vm, car(forms), scope);
    return made;
}

static Value defined_name(Value target) { return is(PAIR, target) ? car(target) : target; }

static Value compile_lambda(Vm *vm, Value parameters, Value body, const Scope *outer) {
    Scope scope = {outer, NIL, 0};
    for (; is(PAIR, parameters); parameters = cdr(parameters)) declare(vm, &scope, car(parameters));
    size_t required = scope.count;
    if (parameters != NIL) declare(vm, &scope, parameters);
    for (Value rest = body; rest != NIL; rest = cdr(rest)) {
        Value form = car(rest);
        if (list_length(form) > 1 && keyword_of(car(form)) == K_DEFINE)
            declare(vm, &scope, defined_name(car(cdr(form))));
    }
    Value code = compile_each(vm, SEQUENCE, body, &scope, NOTHING);
    return node(vm, LAMBDA, 4, (Value[]){code, integer(required), boolean(parameters != NIL), integer(scope.count)});
}

static Value compile_define(Vm *vm, Value target, Value body, const Scope *scope) {
    Value name = defined_name(target), place = variable(vm, name, scope);
    if (scope && !slot_in(scope, name)) fail(vm, "`define` must be at the top, or directly in a body");
    expect(vm, is(PAIR, target) || cdr(body) == NIL, K_DEFINE);
    Value value = is(PAIR, target) ? compile_lambda(vm, cdr(target), body, scope) : compile(vm, car(body), scope);
    return node(vm, DEFINE, 2, (Value[]){value, place});
}

/* It becomes a call of a lambda. With a name, that is ((let () (define (name ...) ...) name) ...). */
static Value compile_let(Vm *vm, Value rest, const Scope *scope) {
    Value name = is(SYMBOL, car(rest)) ? car(rest) : FALSE;
    if (name != FALSE) rest = cdr(rest);
    expect(vm, cdr(rest) != NIL && list_length(car(rest)) >= 0, K_LET);
    Value call = node(vm, CALL, 1 + list_length(car(rest)), NULL), *slot = slots(call);
    Value parameters = NIL, *end = &parameters;
    for (Value bindings = car(rest); bindings != NIL; bindings = cdr(bindings)) {
        expect(vm, list_length(car(bindings)) == 2, K_LET);
        *end = cons(vm, car(car(bindings)), NIL);
        end = &slots(*end)[1];
        *++slot = compile(vm, car(cdr(car(bindings))), scope);
    }
    if (name == FALSE) {
        slots(call)[0] = compile_lambda(vm, parameters, cdr(rest), scope);
    } else {
        Value definition = cons(vm, keyword(vm, K_DEFINE), cons(vm, cons(vm, name, parameters), cdr(rest)));
        Value maker = compile_lambda(vm, NIL, list_of(vm, (Value[]){definition, name}, 2), scope);
        slots(call)[0] = node(vm, CALL, 1, &maker);
    }
    return call;
}

static Value compile_cond(Vm *vm, Value clauses, const Scope *scope) {
    Value made = node(vm, BRANCH, 2 * list_length(clauses), NULL), *slot = slots(made);
    for (; clauses != NIL; clauses = cdr(clauses)) {
        Value clause = car(clauses);
        expect(vm, list_length(clause) >= 2, K_COND);
        *slot++ = keyword_of(car(clause)) == K_ELSE ? quoted(vm, TRUE) : compile(vm, car(clause), scope);
        *slot++ = compile_each(vm, SEQUENCE, cdr(clause), scope, NOTHING);
    }
    return made;
}

static Value compile_if(Vm *vm, Value parts, const Scope *scope) {
    Value test = compile(vm, car(parts), scope), consequent = compile(vm, car(cdr(parts)), scope);
    Value otherwise = compile_each(vm, SEQUENCE, cdr(cdr(parts)), scope, NOTHING);
    return node(vm, BRANCH, 4, (Value[]){test, consequent, quoted(vm, TRUE), otherwise});
}

static Value compile(Vm *vm, Value form, const Scope *scope) {
    /* The least and the most that follow each keyword. */
    static const intptr_t PARTS[KEYWORDS][2] = {
        [K_QUOTE] = {1, 1},          [K_IF] = {2, 3},           [K_DEFINE] = {2, INTPTR_MAX},
        [K_SET] = {2, 2},            [K_LAMBDA] = {2, INTPTR_MAX}, [K_BEGIN] = {0, INTPTR_MAX},
        [K_LET] = {2, INTPTR_MAX},   [K_COND] = {1, INTPTR_MAX}, [K_AND] = {0, INTPTR_MAX},
        [K_OR] = {0, INTPTR_MAX},    [K_TRY] = {1, 1},
    };
    if (is(SYMBOL, form)) return variable(vm, form, scope);
    if (!is(PAIR, form) && form != NIL) return quoted(vm, form);
    intptr_t parts = list_length(form) - 1;
    if (parts < 0) fail(vm, "a form must be a proper list, and not empty");
    Keyword word = keyword_of(car(form));
    Value rest = cdr(form);
    if (word) expect(vm, word != K_ELSE && parts >= PARTS[word][0] && parts <= PARTS[word][1], word);
    switch (word) {
    case K_QUOTE: return quoted(vm, car(rest));
    case K_IF: return compile_if(vm, rest, scope);
    case K_DEFINE: return compile_define(vm, car(rest), cdr(rest), scope);
    case K_SET: return node(vm, SET, 2, (Value[]){compile(vm, car(cdr(rest)), scope), variable(vm, car(rest), scope)});
    case K_LAMBDA: return compile_lambda(vm, car(rest), cdr(rest), scope);
    case K_BEGIN: return compile_each(vm, SEQUENCE, rest, scope, NOTHING);
    case K_LET: return compile_let(vm, rest, scope);
    case K_COND: return compile_cond(vm, rest, scope);
    case K_AND: return compile_each(vm, ALL, rest, scope, TRUE);
    case K_OR: return compile_each(vm, ANY, rest, scope, FALSE);
    case K_TRY: return node(vm, TRY, 1, (Value[]){compile(vm, car(rest), scope)});
    default: return compile_each(vm, CALL, form, scope, NOTHING);
    }
}

Value compile_form(Vm *vm, Value form) { return compile(vm, form, NULL); }
