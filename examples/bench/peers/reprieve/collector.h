/* Reprieve's allocator, through its C library. A heap is for one thread. */
#include <pthread.h>

#include "reprieve.h"

extern reprieve_heap *heap;
extern reprieve_type *type_of_Node, *type_of_WideNode, *type_of_data;

#define NEW(type) ((type *)checked(reprieve_alloc(heap, type_of_##type, sizeof(type))))

static inline void *zeroed_data(size_t size) { return checked(reprieve_alloc(heap, type_of_data, size)); }

static inline void *keep(void *object) {
    checked(reprieve_handle_new(heap, object));
    return object;
}

#define REACHABLE_HERE(object) ((void)0)

static inline void safepoint(void) { reprieve_safepoint(heap); }
