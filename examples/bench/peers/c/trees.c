/* binary_trees and gcbench. Their checksums count the nodes of every tree built. */
#include "peer.h"

enum { SMALLEST_TREE = 4, GCBENCH_ARRAY = 500000 };

static Node *build(int depth) {
    if (depth == 0) return NEW(Node);
    Node *left = build(depth - 1);
    return new_node(left, build(depth - 1));
}

static uint64_t count(const Node *node) {
    return node->left ? 1 + count(node->left) + count(node->right) : 1;
}

/* Counts a tree and lets go of it. */
static uint64_t discard(const Node *tree) {
    uint64_t nodes = count(tree);
    safepoint();
    return nodes;
}

/* Not inlined, so that no stale pointer to the tree stays in the caller's frame. */
__attribute__((noinline)) static uint64_t churn(int depth) { return discard(build(depth)); }

typedef struct {
    pthread_t thread;
    uint64_t index, nodes;
} Share;

static void *build_share(void *argument) {
    Share *share = argument;
    int largest = number("depth");
    uint64_t threads = number("threads"), nodes = 0;
    for (int depth = SMALLEST_TREE; depth <= largest; depth += 2) {
        uint64_t trees = UINT64_C(1) << (largest - depth + SMALLEST_TREE);
        for (uint64_t tree = share->index; tree < trees; tree += threads) nodes += churn(depth);
    }
    share->nodes = nodes;
    return NULL;
}

uint64_t binary_trees(void) {
    uint64_t threads = number("threads"), total = churn(number("depth") + 1);
    Node *long_lived = keep(build(number("depth")));
    Share *shares = checked(calloc(threads, sizeof *shares));
    for (uint64_t i = 1; i < threads; i++) {
        shares[i].index = i;
        if (pthread_create(&shares[i].thread, NULL, build_share, &shares[i])) fail("cannot start a thread");
    }
    build_share(&shares[0]);
    for (uint64_t i = 0; i < threads; i++) {
        if (i > 0) pthread_join(shares[i].thread, NULL);
        total += shares[i].nodes;
    }
    free(shares);
    return total + count(long_lived);
}

static Node *new_wide(void) { return &NEW(WideNode)->links; }

static Node *bottom_up(int depth) {
    if (depth == 0) return new_wide();
    Node *left = bottom_up(depth - 1), *right = bottom_up(depth - 1), *node = new_wide();
    *node = (Node){left, right};
    return node;
}

/* Hangs new children from a node that already exists. */
static Node *top_down(Node *node, int depth) {
    if (depth > 0) {
        node->left = new_wide();
        node->right = new_wide();
        top_down(node->left, depth - 1);
        top_down(node->right, depth - 1);
    }
    return node;
}

__attribute__((noinline)) static uint64_t churn_bottom_up(int depth) { return discard(bottom_up(depth)); }

__attribute__((noinline)) static uint64_t churn_top_down(int depth) {
    return discard(top_down(new_wide(), depth));
}

static uint64_t nodes_at(int depth) { return (UINT64_C(2) << depth) - 1; }

uint64_t gcbench(void) {
    int largest = number("depth");
    uint64_t total = churn_bottom_up(largest + 2);
    Node *long_lived = keep(top_down(new_wide(), largest));
    double *array = keep(zeroed_data(GCBENCH_ARRAY * sizeof *array));
    for (int i = 0; i < GCBENCH_ARRAY / 2; i++) array[i] = 1.0 / (i + 1);
    for (int depth = SMALLEST_TREE; depth <= largest; depth += 2) {
        uint64_t trees = 2 * nodes_at(largest + 2) / nodes_at(depth);
        for (uint64_t tree = 0; tree < trees; tree++) total += churn_top_down(depth);
        for (uint64_t tree = 0; tree < trees; tree++) total += churn_bottom_up(depth);
    }
    for (int i = 0; i < GCBENCH_ARRAY; i++) total += array[i] > 0;
    REACHABLE_HERE(array);
    return total + count(long_lived);
}
