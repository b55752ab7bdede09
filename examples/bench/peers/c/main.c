/* Reads the job, sets the collector up and prints the answer. */
#include "peer.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

static char **arguments;

const char *argument(const char *name) {
    size_t length = strlen(name);
    for (char **each = arguments; *each; each++)
        if (strncmp(*each, name, length) == 0 && (*each)[length] == '=') return *each + length + 1;
    return NULL;
}

bool argument_is(const char *name, const char *value) {
    return argument(name) && strcmp(argument(name), value) == 0;
}

uint64_t number(const char *name) {
    if (!argument(name)) fail("an argument is missing");
    return strtod(argument(name), NULL);
}

double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

uint64_t scramble(uint64_t counter) {
    uint64_t bits = counter + 1;
    for (int round = 0; round < 3; round++) {
        bits *= 0xa3b195354a39b70d;
        bits ^= bits >> 31;
    }
    return bits;
}

void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(EXIT_FAILURE);
}

static char metrics[128];

Answer once(uint64_t (*work)(void)) {
    watch_pauses();
    uint64_t before = collections();
    double start = now();
    uint64_t checksum = work();
    double elapsed = now() - start;
    snprintf(metrics, sizeof metrics, "\"collections\":%lu,\"longest_pause_ns\":%f",
             (unsigned long)(collections() - before), longest_pause());
    return (Answer){elapsed, 1, checksum};
}

static Answer run(void) {
    if (argument_is("workload", "binary_trees")) return once(binary_trees);
    if (argument_is("workload", "gcbench")) return once(gcbench);
    return run_other();
}

int main(int count, char **values) {
    if (count == 1) {
        print_version();
        return EXIT_SUCCESS;
    }
    arguments = values + 1;
    start_collector();
    Answer answer = run();
    printf("{\"time\":%f,\"iterations\":%" PRIu64 ",\"checksum\":%" PRIu64 ",\"metrics\":{%s}}\n",
           answer.nanos, answer.iterations, answer.checksum, metrics);
    fflush(stdout);
    while (getchar() != EOF) {}
    return EXIT_SUCCESS;
}
