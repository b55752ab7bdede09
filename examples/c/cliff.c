/* The allocation cliff. A server takes a buffer from a pool for each request, and makes some garbage. A pool
 * that each collection empties has to construct all its buffers again, and one with a victim cache does not.
 *
 * Usage: cliff [--stress]      --stress collects at every safepoint, with poison and verification. */
#include <inttypes.h>
#include <reprieve.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { IN_FLIGHT = 32, BUFFER_BYTES = 32 << 10, GARBAGE_BYTES = 8 << 10, CYCLES = 10 };

typedef struct {
    reprieve_type *bytes;
    uint64_t constructed[CYCLES]; /* between each collection and the next */
    size_t cycle;
} Server;

static void *checked(void *result) {
    if (result) return result;
    fprintf(stderr, "cliff: %s\n", reprieve_error_message());
    exit(EXIT_FAILURE);
}

static void *construct(reprieve_heap *heap, void *data) {
    Server *server = data;
    server->constructed[server->cycle]++;
    return reprieve_alloc(heap, server->bytes, BUFFER_BYTES);
}

static void count_cycle(reprieve_heap *heap, void *data) {
    (void)heap;
    ((Server *)data)->cycle++;
}

/* Serves a burst of requests. There is no safepoint in it, so the buffers need no roots. */
static void serve(reprieve_heap *heap, reprieve_pool *pool, Server *server) {
    void *buffers[IN_FLIGHT];
    for (int i = 0; i < IN_FLIGHT; i++) {
        buffers[i] = checked(reprieve_pool_get(heap, pool));
        memset(buffers[i], i, GARBAGE_BYTES);
        memcpy(checked(reprieve_alloc(heap, server->bytes, GARBAGE_BYTES)), buffers[i], GARBAGE_BYTES);
    }
    for (int i = 0; i < IN_FLIGHT; i++) reprieve_pool_put(heap, pool, buffers[i]);
}

static void run(const char *name, uint64_t retention, reprieve_options options) {
    Server server = {0};
    options.data = &server;
    options.on_collection = count_cycle;
    reprieve_heap *heap = checked(reprieve_open(&options, sizeof options));
    reprieve_type_options bytes = {.name = "bytes"};
    server.bytes = checked(reprieve_type_new(heap, &bytes, sizeof bytes));
    reprieve_pool_options buffers = {.retention = retention, .data = &server, .construct = construct};
    reprieve_pool *pool = checked(reprieve_pool_open(heap, &buffers, sizeof buffers));

    while (server.cycle < CYCLES) {
        serve(heap, pool, &server);
        reprieve_safepoint(heap);
    }
    printf("%-8s", name);
    for (int cycle = 0; cycle < CYCLES; cycle++) printf("%3" PRIu64, server.constructed[cycle]);

    /* The requests stop just after that collection. */
    printf("   |");
    for (int idle = 0; idle < 2; idle++) {
        reprieve_pool_stats stats;
        reprieve_pool_get_stats(heap, pool, &stats, sizeof stats);
        printf("%3zu", stats.local_items + stats.victim_items);
        reprieve_collect(heap);
    }
    printf("\n");
    reprieve_close(heap);
}

int main(int count, char **words) {
    reprieve_options options = {.min_heap = 4 << 20};
    if (count == 2 && !strcmp(words[1], "--stress")) {
        options.collect_every = 1;
        options.flags = REPRIEVE_POISON | REPRIEVE_VERIFY;
    } else if (count != 1) {
        fprintf(stderr, "Usage: cliff [--stress]\n");
        return 2;
    }
    printf("pool     constructed in each cycle       | held once idle\n");
    run("clear", REPRIEVE_RETENTION_CLEAR, options);
    run("victim", REPRIEVE_RETENTION_VICTIM, options);
    return EXIT_SUCCESS;
}
