/* The Lua contender. It takes a job as name=value arguments and answers with a line of JSON, as
 * src/protocol.rs describes. With no arguments it prints its version. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <lua5.4/lauxlib.h>
#include <lua5.4/lualib.h>

enum { STATES_PER_BATCH = 20 };

typedef struct {
    double nanos; /* of one iteration */
    uint64_t iterations;
    uint64_t checksum;
} Answer;

static char **arguments;

static _Noreturn void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(EXIT_FAILURE);
}

static const char *argument(const char *name) {
    size_t length = strlen(name);
    for (char **each = arguments; *each; each++)
        if (strncmp(*each, name, length) == 0 && (*each)[length] == '=') return *each + length + 1;
    fail("an argument is missing");
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

/* The objects of a state are those of its standard libraries. */
static lua_State *open_state(void) {
    lua_State *state = luaL_newstate();
    if (!state) fail("out of memory");
    luaL_openlibs(state);
    return state;
}

/* Returns 1 if the state had its libraries. */
static uint64_t close_state(lua_State *state) {
    uint64_t is_whole = lua_getglobal(state, "string") == LUA_TTABLE;
    lua_close(state);
    return is_whole;
}

static Answer open_and_close_for(double length) {
    Answer answer = {0};
    double start = now();
    do {
        for (int index = 0; index < STATES_PER_BATCH; index++) answer.checksum += close_state(open_state());
        answer.iterations += STATES_PER_BATCH;
        answer.nanos = now() - start;
    } while (answer.nanos < length);
    answer.nanos /= answer.iterations;
    return answer;
}

static Answer open_close(void) {
    double window = strtod(argument("window"), NULL);
    open_and_close_for(window / 4);
    return open_and_close_for(window);
}

static Answer many_heaps(void) {
    uint64_t heaps = strtoull(argument("heaps"), NULL, 10), whole = 0;
    lua_State **states = malloc(heaps * sizeof *states);
    if (!states) fail("out of memory");
    double start = now();
    for (uint64_t index = 0; index < heaps; index++) {
        states[index] = open_state();
        lua_gc(states[index], LUA_GCCOLLECT);
    }
    for (uint64_t index = 0; index < heaps; index++) whole += close_state(states[index]);
    double elapsed = now() - start;
    free(states);
    return (Answer){elapsed / heaps, heaps, whole};
}

static Answer run(void) {
    if (strcmp(argument("workload"), "open_close") == 0) return open_close();
    if (strcmp(argument("workload"), "many_heaps") == 0) return many_heaps();
    fail("unknown workload");
}

int main(int count, char **values) {
    if (count == 1) {
        puts(LUA_RELEASE);
        return EXIT_SUCCESS;
    }
    arguments = values + 1;
    Answer answer = run();
    printf("{\"time\":%f,\"iterations\":%" PRIu64 ",\"checksum\":%" PRIu64 "}\n", answer.nanos,
           answer.iterations, answer.checksum);
    fflush(stdout);
    while (getchar() != EOF) {}
    return EXIT_SUCCESS;
}
