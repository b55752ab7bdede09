/*
 * Reprieve: a garbage-collected heap for interpreters, with object pools that its collector ages.
 * This file is generated from the library's source. It is C99 and C++11.
 *
 * Collections
 *   Only reprieve_safepoint, reprieve_collect and reprieve_reserve collect. Between those calls every
 *   object stays alive, so the host roots nothing. A collection keeps what can be reached from handles,
 *   from the roots function and from pools. It does not scan the C stack, and objects never move.
 *
 * Errors
 *   A call that fails returns NULL or a status other than REPRIEVE_OK, and the heap stays usable with
 *   nothing lost. reprieve_error_status and reprieve_error_message then say why. No pointer argument may
 *   be NULL unless its description says so.
 *
 *   The process aborts only if malloc itself fails for the library's own records: in reprieve_open, as a
 *   pool is made, first used, cleared or asked for its statistics, or under REPRIEVE_VERIFY.
 *
 * Callbacks
 *   They run on the thread and the stack of the call that brings them about. They may use other heaps
 *   freely. On their own heap, a call that this table does not list fails with REPRIEVE_NOT_NOW.
 *
 *   trace, roots                    reprieve_trace
 *   sweep                           reprieve_survives
 *   destroy                         reprieve_discharge, reprieve_handle_free, reprieve_pool_close
 *   on_collection, on_fault         those three, reprieve_get_stats, reprieve_pool_get_stats
 *   construct, reset, weigh, write  all but the three that collect, reprieve_snapshot and reprieve_close
 *
 * Threads and processes
 *   The library starts no thread. One thread at a time may use a heap, and any thread may be that one.
 *   Different heaps run in parallel. A forked child can use every heap that no other thread was using at
 *   the fork. The library can be unloaded once its heaps are closed.
 *
 * Structures that can grow
 *   Settings and statistics are passed with their size, which is always sizeof the structure. A setting
 *   of zero is the default, so start from {0}. Later versions only add fields at the end. An older
 *   library refuses a setting that it does not know unless that is zero, and zeroes such a statistic.
 *
 * What is undefined
 *   - Using a heap, or one of its types or objects, after reprieve_close, or from two threads at once.
 *   - Using an object after the collection that found it unreachable.
 *   - Passing, as an object, anything but an address that reprieve_alloc returned for that heap.
 *     Handles and pools refuse memory outside the heap. A collection under REPRIEVE_VERIFY refuses any
 *     that is traced. reprieve_survives and reprieve_snapshot check nothing.
 *   - Leaving a callback by longjmp, by a C++ exception, by a switch of coroutines or by ending its thread.
 *   - Using a tracer after the callback that received it has returned.
 *   - Calling the library from a signal handler.
 */

#ifndef REPRIEVE_H
#define REPRIEVE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A call through the linker's stub would take a good part of an allocation's time. */
#if defined(__GNUC__) && __GNUC__ >= 6 && !defined(__clang__) && defined(__ELF__)
#define REPRIEVE_API __attribute__((noplt))
#else
#define REPRIEVE_API
#endif

/**
 * The version of this header: 1000000 * major + 1000 * minor + patch.
 */
#define REPRIEVE_VERSION 1000

/**
 * A flag: only reprieve_collect and reprieve_reserve collect, and not a safepoint for what was allocated.
 */
#define REPRIEVE_MANUAL 1

/**
 * A flag: dead objects are filled with the byte 0xDB, so that a use after free shows.
 */
#define REPRIEVE_POISON 2

/**
 * A flag: each collection checks the host's tracing, at many times the cost, and reports to on_fault.
 *
 * It searches the first 64 MiB of each live object for the address of an object that nothing traced, names
 * both types and keeps the object alive. It sees through tags in the lowest 3 and the highest 16 bits. An
 * address that is left behind on purpose is reported too, so clear those, and store a weak one, such as the
 * link of an intern table's chain, negated. It also reports, and does not follow,
 * a traced pointer that is not a live object of this heap.
 */
#define REPRIEVE_VERIFY 4

/**
 * Every object's address is a multiple of this, so its lowest 3 bits can hold a tag. So can the highest 16.
 * A field that needs more, such as a long double or a SIMD vector, has to be placed by the host.
 */
#define REPRIEVE_ALIGNMENT 8

/**
 * A retention: each collection empties the pool, as in Go 1.12 and before.
 */
#define REPRIEVE_RETENTION_CLEAR 1

/**
 * A retention, and the default: an idle item survives one collection in the victim cache, and the second
 * frees it.
 */
#define REPRIEVE_RETENTION_VICTIM 2

/**
 * How a call ended. Later versions may add failures.
 */
enum reprieve_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * It succeeded.
     */
    REPRIEVE_OK = 0,
    /**
     * The heap's limit or the system refused memory, or a size overflowed. See reprieve_reserve.
     */
    REPRIEVE_OUT_OF_MEMORY = 1,
    /**
     * An argument is NULL, is out of range, or is another heap's type or object.
     */
    REPRIEVE_INVALID_ARGUMENT = 2,
    /**
     * The heap has no such handle or pool: it was freed or closed, or is another heap's.
     */
    REPRIEVE_NOT_FOUND = 3,
    /**
     * The call is not allowed from the callback that made it, or outside the one that it is for.
     */
    REPRIEVE_NOT_NOW = 4,
    /**
     * There is no object: a weak handle's has been freed, or a pool has none and no constructor.
     */
    REPRIEVE_EMPTY = 5,
    /**
     * A pool's constructor returned no object of its heap, or a snapshot's writer returned false.
     */
    REPRIEVE_CALLBACK_FAILED = 6,
    /**
     * The library has a bug.
     */
    REPRIEVE_INTERNAL_ERROR = 7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum reprieve_status reprieve_status;
#else
typedef int32_t reprieve_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * A strong or a weak reference to an object, from anywhere.
 *
 * A pointer to one is a token that its heap looks up, and not an address. So using it after it was
 * freed, or with another heap, fails with REPRIEVE_NOT_FOUND. Closing a heap frees its handles.
 */
typedef struct reprieve_handle reprieve_handle;

/**
 * A heap, with its own limit, collections, types, handles and pools.
 */
typedef struct reprieve_heap reprieve_heap;

/**
 * A cache of idle objects, which collections age.
 *
 * A pointer to one is a token, as for a handle. Closing a heap closes its pools.
 */
typedef struct reprieve_pool reprieve_pool;

/**
 * What a trace function or a roots function reports pointers to.
 */
typedef struct reprieve_tracer reprieve_tracer;

/**
 * A type of object in one heap. It lasts until that heap is closed.
 */
typedef struct reprieve_type reprieve_type;

/**
 * The settings of a heap. Any field may be zero.
 */
typedef struct {
    /**
     * The most bytes that objects and charges may take, from 64 KiB up. More than 512 GiB is lowered to
     * that. It reserves nothing. The default is half of the memory that the process can use.
     */
    size_t heap_limit;
    /**
     * No collection is due while fewer bytes than this are in use. It is at most `heap_limit`, and by
     * default 512 KiB.
     */
    size_t min_heap;
    /**
     * How far the heap grows beyond its live data before a collection is due. It is at most 1,000,000, and by
     * default 100.
     */
    uint32_t growth_percent;
    /**
     * Any of REPRIEVE_MANUAL, REPRIEVE_POISON and REPRIEVE_VERIFY.
     */
    uint32_t flags;
    /**
     * Collects at every nth safepoint, to bring out missing roots.
     */
    uint64_t collect_every;
    /**
     * Goes to each of the functions below.
     */
    void *data;
    /**
     * Calls reprieve_trace for each object in the host's own stack, registers and globals. It may be
     * called more than once in a call that collects, and by reprieve_snapshot.
     */
    void (*roots)(reprieve_tracer *tracer, void *data);
    /**
     * Removes the dead from the host's weak tables, such as an intern table, by asking reprieve_survives.
     * It runs once in each collection, after marking, while the dead can still be read.
     */
    void (*sweep)(reprieve_heap *heap, void *data);
    /**
     * The listener, which runs after each collection and its destructors. reprieve_get_stats has the figures.
     */
    void (*on_collection)(reprieve_heap *heap, void *data);
    /**
     * Is told of each fault that REPRIEVE_VERIFY finds. The message lasts for the call. By default it goes
     * to standard error.
     */
    void (*on_fault)(reprieve_heap *heap, const char *message, void *data);
} reprieve_options;

/**
 * The description of a type. Any field may be zero.
 */
typedef struct {
    /**
     * What faults and snapshots call the type. It is copied.
     */
    const char *name;
    /**
     * Goes to both functions.
     */
    void *data;
    /**
     * Calls reprieve_trace for each object that `object` refers to, and changes nothing. It may see an
     * object at any stage of being filled in, and may be called for another from inside reprieve_trace.
     * Leave it NULL for a type without pointers, whose objects are then cheaper to mark.
     */
    void (*trace)(reprieve_tracer *tracer, void *object, void *data);
    /**
     * The destructor, which runs once: after a collection has found the object dead, or as the heap closes.
     * It may read `object`, but must not keep it or follow its pointers to other objects, which may be gone.
     */
    void (*destroy)(reprieve_heap *heap, void *object, void *data);
} reprieve_type_options;

/**
 * The settings of a pool. Any field may be zero.
 */
typedef struct {
    /**
     * What snapshots call the pool. It is copied.
     */
    const char *name;
    /**
     * Which collection after its put frees an idle item, from 1 to 256: REPRIEVE_RETENTION_CLEAR,
     * REPRIEVE_RETENTION_VICTIM or a later one.
     */
    uint64_t retention;
    /**
     * So many items survive any number of collections, unless reprieve_reserve needs their room. The
     * caps come first.
     */
    size_t floor;
    /**
     * The most items that the pool holds. The default is no cap.
     */
    size_t max_items;
    /**
     * The most that its items weigh together. It needs `weigh`. The default is no cap.
     */
    size_t max_bytes;
    /**
     * Goes to each of the functions below.
     */
    void *data;
    /**
     * Makes an object of this heap for a get that finds none, or returns NULL.
     */
    void *(*construct)(reprieve_heap *heap, void *data);
    /**
     * Runs on each object that is put, so that it keeps nothing of its last user's.
     */
    void (*reset)(void *object, void *data);
    /**
     * What an object counts for against `max_bytes`. If that is set, it is asked at each put, after `reset`.
     */
    size_t (*weigh)(const void *object, void *data);
} reprieve_pool_options;

/**
 * Takes the next piece of a snapshot's text, and says whether to go on.
 */
typedef bool (*reprieve_writer)(const void *bytes, size_t size, void *data);

/**
 * A heap's figures at one moment. An object counts with its header and rounding.
 */
typedef struct {
    /**
     * How many collections have run.
     */
    uint64_t collections;
    /**
     * The bytes of all objects ever allocated.
     */
    uint64_t allocated_bytes;
    /**
     * The bytes of the objects that survived the last collection.
     */
    size_t live_bytes;
    /**
     * The bytes of those that it freed.
     */
    size_t last_freed_bytes;
    /**
     * The bytes that are charged.
     */
    size_t charged_bytes;
    /**
     * The bytes that count against the limit: live, allocated since, charged, and lost to fragmentation.
     */
    size_t used_bytes;
    /**
     * The value of `used_bytes` at which the next collection is due.
     */
    size_t heap_goal;
    /**
     * The most that `used_bytes` can be.
     */
    size_t heap_limit;
    /**
     * The last collection's pause in nanoseconds, which leaves out its destructors.
     */
    uint64_t last_pause_ns;
    /**
     * The longest pause.
     */
    uint64_t longest_pause_ns;
    /**
     * All pauses together.
     */
    uint64_t total_pause_ns;
    /**
     * The longest that a collection has held up one call, with the destructors that it ran there.
     */
    uint64_t longest_stall_ns;
    /**
     * How many handles have been made and not freed. Each takes 24 bytes outside the limit.
     */
    size_t handles;
    /**
     * How many faults REPRIEVE_VERIFY has found.
     */
    uint64_t faults;
} reprieve_stats;

/**
 * A pool's counts since it was opened.
 *
 * They balance: puts = local_hits + victim_hits + refused + evicted + local_items + victim_items.
 */
typedef struct {
    /**
     * Gets of an object that was put since the last collection.
     */
    uint64_t local_hits;
    /**
     * Gets from the victim cache or the floor.
     */
    uint64_t victim_hits;
    /**
     * Gets that the constructor served.
     */
    uint64_t constructed;
    /**
     * Gets that returned NULL.
     */
    uint64_t missed;
    /**
     * Objects that were offered.
     */
    uint64_t puts;
    /**
     * Those that a cap turned away.
     */
    uint64_t refused;
    /**
     * Those that the pool let go of, by age or for reprieve_reserve.
     */
    uint64_t evicted;
    /**
     * The objects held that were put since the last collection.
     */
    size_t local_items;
    /**
     * The other objects held.
     */
    size_t victim_items;
} reprieve_pool_stats;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The version of the library, in the form of REPRIEVE_VERSION. A program runs on any later one that has
 * the same soname.
 */
REPRIEVE_API uint32_t reprieve_version(void);

/**
 * The status of the last call that failed on this thread. A call that succeeds does not reset it.
 */
REPRIEVE_API reprieve_status reprieve_error_status(void);

/**
 * What that call was and why it failed, for people to read. It is never NULL, and the text lasts until
 * the thread's next failure.
 */
REPRIEVE_API const char *reprieve_error_message(void);

/**
 * Opens a heap, or returns NULL. `options` may be NULL for the defaults, and `size` is its sizeof.
 */
REPRIEVE_API reprieve_heap *reprieve_open(const reprieve_options *options, size_t size);

/**
 * Runs the destructor of every object, in no particular order, and frees the heap with its types, handles
 * and pools. That is no collection: the only other callback that may run is on_fault, for the last one's
 * faults, and it can then make only a destructor's calls.
 */
REPRIEVE_API reprieve_status reprieve_close(reprieve_heap *heap);

/**
 * Adds a type to a heap, or returns NULL. `size` is the sizeof `options`. A type takes about 1 KiB outside
 * the limit until the heap closes.
 */
REPRIEVE_API
reprieve_type *reprieve_type_new(reprieve_heap *heap,
                                 const reprieve_type_options *options,
                                 size_t size);

/**
 * Allocates an object of `size` zero bytes, or returns NULL. Objects of one type may have any sizes,
 * zero too. It never collects: if it fails with REPRIEVE_OUT_OF_MEMORY, see reprieve_reserve.
 *
 * An object counts against the limit with at most 8 bytes of header, 8 more if it has a destructor, and
 * its rounding: to 8 bytes up to 64, then by less than a quarter, and to 4 KiB above 16 KiB. A size of
 * zero is taken as 8. So up to 8 KiB, an object counts for no more than (size + 24) * 5 / 4.
 */
REPRIEVE_API void *reprieve_alloc(reprieve_heap *heap, const reprieve_type *type, size_t size);

/**
 * Keeps `object` alive, whatever its type, and has it traced in turn. It may be NULL. Remove any tag first.
 *
 * Marking keeps its own stack, so a list or a tree of any depth takes no more of the C stack than a short one.
 */
REPRIEVE_API
void reprieve_trace(reprieve_tracer *tracer,
                    const void *object);

/**
 * Counts `bytes` that the host holds outside the heap against the limit, and towards the next collection.
 * It never collects, and fails as reprieve_alloc does. An object whose charge has failed is still destroyed,
 * so note the bytes in it only once they are charged. They count until its destructor has run.
 */
REPRIEVE_API reprieve_status reprieve_charge(reprieve_heap *heap, size_t bytes);

/**
 * Stops counting `bytes` that were charged. An object that owns them does this in its destructor.
 */
REPRIEVE_API reprieve_status reprieve_discharge(reprieve_heap *heap, size_t bytes);

/**
 * Whether reprieve_safepoint would have work to do. It reads one flag. A host that has to bring its roots
 * up to date first, as by storing its registers, asks this and does that only when it is true.
 */
REPRIEVE_API bool reprieve_poll(reprieve_heap *heap);

/**
 * Collects if that is due, and otherwise costs no more than reprieve_poll. Call it often, as at each call
 * and each turn of a loop. The host may be any number of its own calls deep.
 *
 * If a collection has many destructors to run, this runs about 10 ms of them and leaves the rest, and the
 * listener, to the next safepoints. They have all run before another collection begins.
 */
REPRIEVE_API reprieve_status reprieve_safepoint(reprieve_heap *heap);

/**
 * Collects now. It returns once the destructors and the listener have run.
 */
REPRIEVE_API reprieve_status reprieve_collect(reprieve_heap *heap);

/**
 * Makes room under the limit for one object or charge of `bytes`, or for several that count for as much.
 * It collects if it has to, and empties the pools if that is not enough.
 *
 * After REPRIEVE_OUT_OF_MEMORY, go back to where the roots are complete, call this and try again. If this
 * fails too, the heap is full. That includes live data that keeps leaving less than a sixteenth of the
 * limit free, so that a script which leaks fails and does not crawl.
 */
REPRIEVE_API reprieve_status reprieve_reserve(reprieve_heap *heap, size_t bytes);

/**
 * Whether `object` survives this collection. It is for the sweep function, which must forget each object
 * that does not. If the call fails it returns true. Do not ask of a table's other entries, such as static strings.
 */
REPRIEVE_API
bool reprieve_survives(reprieve_heap *heap,
                       const void *object);

/**
 * Makes a handle that keeps `object` alive until the handle is freed, or returns NULL.
 *
 * It is a root wherever it is stored. So an object refers to another by a pointer that it traces, as a
 * cycle through a handle is never freed.
 */
REPRIEVE_API reprieve_handle *reprieve_handle_new(reprieve_heap *heap, void *object);

/**
 * Makes a handle that does not keep `object` alive, or returns NULL. The collection that finds the object
 * dead empties the handle before any destructor runs. The handle still has to be freed.
 */
REPRIEVE_API reprieve_handle *reprieve_handle_new_weak(reprieve_heap *heap, void *object);

/**
 * The object of a handle, or NULL. The status is REPRIEVE_EMPTY if the handle is weak and its object is gone.
 */
REPRIEVE_API void *reprieve_handle_get(reprieve_heap *heap, reprieve_handle *handle);

/**
 * Frees a handle of either kind.
 */
REPRIEVE_API reprieve_status reprieve_handle_free(reprieve_heap *heap, reprieve_handle *handle);

/**
 * Opens a pool, or returns NULL. `size` is the sizeof `options`.
 *
 * An object that is put is local. The next collection moves it to the victim cache, where a get still finds
 * it, and the one after frees it, unless it is reachable in some other way.
 */
REPRIEVE_API
reprieve_pool *reprieve_pool_open(reprieve_heap *heap,
                                  const reprieve_pool_options *options,
                                  size_t size);

/**
 * Takes a local object, or else one from the victim cache, or else constructs one. It never collects.
 *
 * If it returns NULL, the status is REPRIEVE_EMPTY for a pool with no constructor. If the constructor
 * returned NULL, it is that of the last call which failed in it, or else REPRIEVE_CALLBACK_FAILED.
 */
REPRIEVE_API void *reprieve_pool_get(reprieve_heap *heap, reprieve_pool *pool);

/**
 * Offers an object for reuse, which the caller must then neither use nor put again. The pool turns it
 * away if it would pass a cap. That is no error: the object is then ordinary garbage.
 */
REPRIEVE_API reprieve_status reprieve_pool_put(reprieve_heap *heap, reprieve_pool *pool, void *object);

/**
 * Closes a pool, and lets go of its idle objects. Those that are in use stay ordinary objects.
 */
REPRIEVE_API reprieve_status reprieve_pool_close(reprieve_heap *heap, reprieve_pool *pool);

/**
 * Writes all that is alive, and what keeps it so, in the .heapsnapshot format of Chrome's DevTools.
 *
 * It calls the roots function and the trace functions, but is not a collection. Then it calls `write` with
 * each piece of the text and with `data`, which may be NULL. If `write` returns false, it stops. It needs
 * about 100 bytes for each live object, outside the limit.
 */
REPRIEVE_API reprieve_status reprieve_snapshot(reprieve_heap *heap, reprieve_writer write, void *data);

/**
 * Fills in `stats`, whose sizeof is `size`.
 */
REPRIEVE_API reprieve_status reprieve_get_stats(reprieve_heap *heap, reprieve_stats *stats, size_t size);

/**
 * Fills in `stats`, whose sizeof is `size`.
 */
REPRIEVE_API
reprieve_status reprieve_pool_get_stats(reprieve_heap *heap,
                                        reprieve_pool *pool,
                                        reprieve_pool_stats *stats,
                                        size_t size);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* REPRIEVE_H */
