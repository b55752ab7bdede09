/* The command: its options, and the script's file. */
#include "scheme.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

enum { MISUSED = 2, DEFAULT_LIMIT = 256 << 20, LONGEST_SCRIPT = 64 << 20 };

static const char USAGE[] =
    "Usage: scheme [OPTION]... SCRIPT\n"
    "Runs a Scheme script. With - for SCRIPT, it reads the standard input.\n\n"
    "  --limit BYTES    the heap's limit, which bounds recursion too (default: 268435456)\n"
    "  --max-calls N    fail once the script has made so many calls\n"
    "  --stress         collect at every safepoint, with poison and verification\n"
    "  --snapshot FILE  write a heap snapshot for Chrome's DevTools at the end\n";

__attribute__((noreturn)) static void misused(const char *subject, const char *problem) {
    fprintf(stderr, "scheme: %s: %s\n", subject, problem);
    exit(MISUSED);
}

static const char *value_of(char **option) {
    if (!option[1]) misused(*option, "it needs a value");
    return option[1];
}

static uint64_t count_of(char **option) {
    const char *digits = value_of(option);
    errno = 0;
    uint64_t count = strtoull(digits, NULL, 10);
    if (count == 0 || errno || digits[strspn(digits, "0123456789")]) misused(*option, "it needs a positive integer");
    return count;
}

static char *read_script(const char *path, size_t *length) {
    FILE *file = strcmp(path, "-") ? fopen(path, "rb") : stdin;
    if (!file) misused(path, strerror(errno));
    char *text = NULL;
    for (size_t capacity = 4096; !feof(file); capacity *= 2) {
        char *larger = capacity <= LONGEST_SCRIPT ? realloc(text, capacity) : NULL;
        if (larger) *length += fread((text = larger) + *length, 1, capacity - *length, file);
        if (!larger || ferror(file)) {
            const char *problem = larger ? strerror(errno) : "it is too long";
            free(text);
            misused(path, problem);
        }
    }
    fclose(file);
    return text;
}

static bool write_piece(const void *bytes, size_t size, void *file) { return fwrite(bytes, 1, size, file) == size; }

static bool write_snapshot(Vm *vm, const char *path) {
    FILE *file = fopen(path, "wb");
    reprieve_status status = file ? reprieve_snapshot(vm->heap, write_piece, file) : REPRIEVE_CALLBACK_FAILED;
    if (file && fclose(file) != 0) status = REPRIEVE_CALLBACK_FAILED;
    if (status == REPRIEVE_OK) return true;
    const char *problem = status == REPRIEVE_CALLBACK_FAILED ? strerror(errno) : reprieve_error_message();
    fprintf(stderr, "scheme: %s: %s\n", path, problem);
    return false;
}

static bool run_script(Vm *vm, const char *path, const char *text, size_t length) {
    bool is_done = run(vm, PRELUDE, strlen(PRELUDE)) && run(vm, text, length);
    bool is_written = fflush(stdout) == 0;
    if (!is_done) fprintf(stderr, "%s:%zu: %s\n", path, vm->line, vm->message);
    else if (!is_written) perror("scheme: the standard output");
    reprieve_stats stats;
    reprieve_get_stats(vm->heap, &stats, sizeof stats);
    return is_done && is_written && stats.faults == 0;
}

/* So a script's text and output are the same bytes on every system. */
static void use_binary_streams(void) {
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
}

int main(int count, char **words) {
    Vm vm = {.calls_left = UINT64_MAX};
    reprieve_options options = {.heap_limit = DEFAULT_LIMIT};
    const char *path = NULL, *snapshot = NULL;
    for (char **word = words + 1; word < words + count; word++) {
        if (!strcmp(*word, "--help")) {
            fputs(USAGE, stdout);
            return EXIT_SUCCESS;
        } else if (!strcmp(*word, "--stress")) {
            options.collect_every = 1;
            options.flags = REPRIEVE_POISON | REPRIEVE_VERIFY;
        } else if (!strcmp(*word, "--limit")) {
            options.heap_limit = count_of(word++);
        } else if (!strcmp(*word, "--max-calls")) {
            vm.calls_left = count_of(word++);
        } else if (!strcmp(*word, "--snapshot")) {
            snapshot = value_of(word++);
        } else if (path || (**word == '-' && (*word)[1])) {
            misused(*word, "unexpected argument; see --help");
        } else {
            path = *word;
        }
    }
    if (!path) misused("SCRIPT", "it is missing; see --help");

    use_binary_streams();
    size_t length = 0;
    char *text = read_script(path, &length);
    int status = MISUSED;
    if (!open_heap(&vm, options)) {
        fprintf(stderr, "scheme: %s\n", reprieve_error_message());
    } else {
        status = run_script(&vm, path, text, length) ? EXIT_SUCCESS : EXIT_FAILURE;
        if (snapshot && !write_snapshot(&vm, snapshot)) status = EXIT_FAILURE;
    }
    close_heap(&vm);
    free(text);
    return status;
}
