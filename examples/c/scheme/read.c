/* Turning text into data. */
#include "scheme.h"

#include <string.h>

static bool is_among(char c, const char *set) { return c != '\0' && strchr(set, c); }

static bool ends_a_word(char c) { return (unsigned char)c <= ' ' || is_among(c, "()'\";"); }

bool skip_space(Source *source) {
    for (bool is_comment = false; source->next < source->end; source->next++) {
        char c = *source->next;
        source->line += c == '\n';
        is_comment = c == ';' || (is_comment && c != '\n');
        if (!is_comment && !is_among(c, " \t\r\n\f")) return true;
    }
    return false;
}

/* Goes to the end of a string, and returns its length. It stores the bytes if it is given a place. */
static size_t scan_string(Vm *vm, Source *source, char *bytes) {
    for (size_t length = 0;;) {
        if (source->next == source->end) fail(vm, "a string has no closing quote");
        char c = *source->next++;
        if (c == '"') return length;
        if (source->next < source->end && c == '\r' && *source->next == '\n') continue;
        source->line += c == '\n';
        if (source->next < source->end && c == '\\') {
            c = *source->next++;
            if (!is_among(c, "nt\\\"")) fail(vm, "a string has an escape other than \\n, \\t, \\\\ and \\\"");
            c = c == 'n' ? '\n' : c == 't' ? '\t' : c;
        }
        if (bytes) bytes[length] = c;
        length++;
    }
}

static Value read_string(Vm *vm, Source *source) {
    Source ahead = *source;
    Value string = new_object(vm, STRING, scan_string(vm, &ahead, NULL));
    scan_string(vm, source, text_of(string));
    return string;
}

/* The integer that a word stands for, or FALSE. */
static Value parse_integer(Vm *vm, const char *word, size_t length) {
    size_t first = length > 1 && is_among(*word, "+-");
    for (size_t i = first; i < length; i++)
        if (word[i] < '0' || word[i] > '9') return FALSE;
    intptr_t n = 0;
    for (size_t i = first; i < length; i++) {
        if (n > (LARGEST_INTEGER - (word[i] - '0')) / 10) fail(vm, "an integer is too large");
        n = 10 * n + (word[i] - '0');
    }
    return integer(*word == '-' ? -n : n);
}

static Value read_word(Vm *vm, Source *source) {
    const char *word = source->next;
    while (source->next < source->end && !ends_a_word(*source->next)) source->next++;
    size_t length = source->next - word;
    if (length == 0) fail(vm, "unexpected byte 0x%02x", (unsigned char)*word);
    if (length == 1 && *word == '.') fail(vm, "unexpected dot");
    if (*word == '#') {
        if (length != 2 || !is_among(word[1], "tf")) fail(vm, "only #t, #f and #( begin with #");
        return boolean(word[1] == 't');
    }
    Value number = parse_integer(vm, word, length);
    return number != FALSE ? number : intern(vm, word, length);
}

static Value read_nested(Vm *vm, Source *source, int depth);

static Value read_list(Vm *vm, Source *source, int depth) {
    Value list = NIL, *end = &list;
    for (bool is_dotted = false;;) {
        if (!skip_space(source)) fail(vm, "a list has no closing parenthesis");
        if (*source->next == ')') {
            source->next++;
            return list;
        }
        if (is_dotted) fail(vm, "a list goes on after its dotted tail");
        const char *after = source->next + 1;
        is_dotted = list != NIL && *source->next == '.' && after < source->end && ends_a_word(*after);
        source->next += is_dotted;
        Value item = read_nested(vm, source, depth);
        *end = is_dotted ? item : cons(vm, item, NIL);
        if (!is_dotted) end = &slots(*end)[1];
    }
}

static Value read_vector(Vm *vm, Source *source, int depth) {
    Value list = read_list(vm, source, depth);
    if (list_length(list) < 0) fail(vm, "a vector has a dot in it");
    Value vector = new_object(vm, VECTOR, list_length(list));
    for (Value *slot = slots(vector); list != NIL; list = cdr(list)) *slot++ = car(list);
    return vector;
}

static Value read_nested(Vm *vm, Source *source, int depth) {
    if (depth++ > DEEPEST) fail(vm, "the text is nested more than %d deep", DEEPEST);
    if (!skip_space(source)) fail(vm, "the text ends too early");
    char c = *source->next++;
    if (c == '(') return read_list(vm, source, depth);
    if (c == ')') fail(vm, "unexpected closing parenthesis");
    if (c == '"') return read_string(vm, source);
    if (c == '\'') return cons(vm, intern(vm, "quote", 5), cons(vm, read_nested(vm, source, depth), NIL));
    if (c == '#' && source->next < source->end && *source->next == '(') {
        source->next++;
        return read_vector(vm, source, depth);
    }
    source->next--;
    return read_word(vm, source);
}

Value read_datum(Vm *vm, Source *source) { return read_nested(vm, source, 0); }
