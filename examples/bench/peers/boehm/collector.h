/* Boehm's allocator, and the workloads that only it runs. It finds its roots and safepoints by itself. */
#define GC_THREADS
#include <gc.h>
#include <pthread.h>

#define NEW(type) ((type *)checked(GC_MALLOC(sizeof(type))))

/* Memory that is never scanned. The collector does not clear it; every other contender's does. */
static inline void *zeroed_data(size_t size) {
    return memset(checked(GC_MALLOC_ATOMIC(size)), 0, size);
}

static inline void *keep(void *object) { return object; }

#define REACHABLE_HERE GC_reachable_here

static inline void safepoint(void) {}

uint64_t splay(void);

/* These time themselves. */
Answer alloc_sizes(void);
Answer empty_collection(void);
Answer mark(void);
Answer start_up(void);
