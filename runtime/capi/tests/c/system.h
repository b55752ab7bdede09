/* Threads, libraries and mappings, on Linux and on Windows. It is included first. */
#ifndef SYSTEM_H
#define SYSTEM_H

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <windows.h>

#include <process.h>
#include <tlhelp32.h>

#include "check.h"

typedef struct {
    void (*work)(void *data);
    void *data;
    HANDLE handle;
} Thread;

static inline unsigned __stdcall run_thread(void *thread) {
    ((Thread *)thread)->work(((Thread *)thread)->data);
    return 0;
}

static inline void start_thread(Thread *thread) {
    thread->handle = some((HANDLE)_beginthreadex(NULL, 0, run_thread, thread, 0, NULL));
}

static inline void join_thread(Thread *thread) {
    CHECK(WaitForSingleObject(thread->handle, INFINITE) == WAIT_OBJECT_0 && CloseHandle(thread->handle));
}

static inline size_t count_threads(void) {
    size_t count = 0;
    HANDLE all = CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0);
    CHECK(all != INVALID_HANDLE_VALUE);
    THREADENTRY32 thread = {.dwSize = sizeof thread};
    for (BOOL is_left = Thread32First(all, &thread); is_left; is_left = Thread32Next(all, &thread))
        count += thread.th32OwnerProcessID == GetCurrentProcessId();
    CloseHandle(all);
    return count;
}

static inline void *load_library(const char *path) { return some(LoadLibraryA(path)); }
static inline void *find_symbol(void *library, const char *name) { return some(__extension__(void *) GetProcAddress(library, name)); }
static inline void unload_library(void *library) { CHECK(FreeLibrary(library)); }
static inline bool is_loaded(const char *path) { return GetModuleHandleA(path) != NULL; }

static inline bool is_mapped(void *address) {
    MEMORY_BASIC_INFORMATION region;
    CHECK(VirtualQuery(address, &region, sizeof region));
    return region.State != MEM_FREE;
}

#else

#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

#define HAS_FORK

typedef struct {
    void (*work)(void *data);
    void *data;
    pthread_t handle;
} Thread;

static inline void *run_thread(void *thread) {
    ((Thread *)thread)->work(((Thread *)thread)->data);
    return NULL;
}

static inline void start_thread(Thread *thread) { CHECK(!pthread_create(&thread->handle, NULL, run_thread, thread)); }
static inline void join_thread(Thread *thread) { CHECK(!pthread_join(thread->handle, NULL)); }

static inline size_t count_threads(void) {
    size_t count = 0;
    DIR *tasks = some(opendir("/proc/self/task"));
    for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
    closedir(tasks);
    return count;
}

static inline void *load_library(const char *path) { return some(dlopen(path, RTLD_NOW)); }
static inline void *find_symbol(void *library, const char *name) { return some(dlsym(library, name)); }
static inline void unload_library(void *library) { CHECK(!dlclose(library)); }
static inline bool is_loaded(const char *path) { return dlopen(path, RTLD_NOW | RTLD_NOLOAD) != NULL; }

static inline bool is_mapped(void *address) {
    unsigned char is_resident;
    return mincore((void *)((uintptr_t)address & -sysconf(_SC_PAGESIZE)), 1, &is_resident) == 0;
}

/* Takes what fork returned. The child ends here, and the parent sees that it did so well. */
static inline void join_fork(pid_t child) {
    if (child == 0) _exit(EXIT_SUCCESS);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

#endif

#endif
