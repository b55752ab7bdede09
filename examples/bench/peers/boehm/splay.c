/* A splay tree whose nodes are replaced at random, each with a payload of its own size. */
#include "peer.h"

/* A piece of payload: a link, and a pointer-free block that ends with its own length in words. */
typedef struct Piece {
    struct Piece *next;
    uint64_t *block;
    size_t words;
} Piece;

typedef enum { LOWER, HIGHER } Side;

typedef struct Tree {
    uint64_t key;
    Piece *payload;
    struct Tree *children[2];
} Tree;

static Side side_for(const Tree *tree, uint64_t key) { return key > tree->key ? HIGHER : LOWER; }

static Tree *new_tree(uint64_t key) {
    Piece *payload = NULL;
    for (unsigned i = 0; i <= key % 32; i++) {
        size_t words = (4 << (key >> 2 * i & 3)) - 2;
        uint64_t *block = zeroed_data(words * sizeof *block);
        block[words - 1] = words;
        Piece *piece = NEW(Piece);
        *piece = (Piece){payload, block, words};
        payload = piece;
    }
    Tree *tree = NEW(Tree);
    tree->key = key;
    tree->payload = payload;
    return tree;
}

/* Splays top-down: returns the same tree with `key`, or a neighbour of it, at the root. */
static Tree *raise_key(Tree *root, uint64_t key) {
    /* The nodes passed on the way down gather in two trees; each hook is where the next one goes. */
    Tree *passed[2] = {NULL, NULL}, **hooks[2] = {&passed[LOWER], &passed[HIGHER]};
    while (root->key != key) {
        Side way = side_for(root, key);
        Tree *next = root->children[way];
        if (next && next->key != key && side_for(next, key) == way) {
            root->children[way] = next->children[!way];
            next->children[!way] = root;
            root = next;
            next = root->children[way];
        }
        if (!next) break;
        *hooks[!way] = root;
        hooks[!way] = &root->children[way];
        root = next;
    }
    for (Side side = LOWER; side <= HIGHER; side++) {
        *hooks[side] = root->children[side];
        root->children[side] = passed[side];
    }
    return root;
}

static Tree *insert_key(Tree *root, uint64_t key) {
    Tree *added = new_tree(key);
    if (root) {
        root = raise_key(root, key);
        Side way = side_for(root, key);
        added->children[way] = root->children[way];
        added->children[!way] = root;
        root->children[way] = NULL;
    }
    return added;
}

static Tree *remove_key(Tree *root, uint64_t key) {
    root = raise_key(root, key);
    Tree *lower = root->children[LOWER], *higher = root->children[HIGHER];
    /* Or one stale pointer to this node could keep a chain of removed nodes alive. */
    root->children[LOWER] = root->children[HIGHER] = NULL;
    if (!lower) return higher;
    lower = raise_key(lower, key);
    lower->children[HIGHER] = higher;
    return lower;
}

static uint64_t fold(const Tree *tree, uint64_t checksum) {
    for (; tree; tree = tree->children[HIGHER]) {
        checksum = fold(tree->children[LOWER], checksum);
        checksum = (checksum << 5 | checksum >> 59) ^ tree->key;
        for (const Piece *piece = tree->payload; piece; piece = piece->next)
            checksum += piece->block[piece->words - 1];
    }
    return checksum;
}

uint64_t splay(void) {
    uint64_t nodes = number("nodes"), steps = number("steps");
    uint64_t *keys = checked(malloc(nodes * sizeof *keys));
    Tree *root = NULL;
    for (uint64_t serial = 0; serial < nodes + steps; serial++) {
        uint64_t key = scramble(serial), slot = serial < nodes ? serial : (key >> 24) % nodes;
        root = insert_key(root, key);
        if (serial >= nodes) root = remove_key(root, keys[slot]);
        keys[slot] = key;
    }
    free(keys);
    return fold(root, 0);
}
