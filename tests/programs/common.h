// What the test programs share. Each exits 0 if all is well, and 77 if the kernel lacks a feature.
#pragma once
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "processor.h"

// Several times the cap under which the programs run.
#define PAGES 32
#define SIZE (PAGES * PAGE)
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

#define FAIL(...) (dprintf(2, __VA_ARGS__), _exit(1))
#define CHECK(condition) \
    ((condition) ? (void)0 : FAIL("%s:%d: failed: %s (%m)\n", __FILE__, __LINE__, #condition))
#define NEED(condition, what) \
    ((condition) ? (void)0 : (dprintf(2, "this system lacks %s\n", what), _exit(77)))

// How many times slower than usual this machine is said to be.
static inline long slowdown(void) {
    const char *text = getenv("UPAGER_TEST_SLOWDOWN");
    return text && atol(text) > 1 ? atol(text) : 1;
}

static inline char *map_with(void *address, long pages, int protection, int flags) {
    char *start = mmap(address, pages * PAGE, protection, flags, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

static inline char *map(long pages) { return map_with(NULL, pages, READ_WRITE, ANONYMOUS); }

// Page i of a range gets the pattern `seed + i`, so any part of it can be checked by itself.
static inline uint64_t pattern(long seed, long word) {
    return (seed * (PAGE / 8) + word + 1) * 0x9e3779b97f4a7c15;
}

static inline void fill(void *start, long pages, long seed) {
    volatile uint64_t *words = start;
    for (long i = 0; i < pages * PAGE / 8; i++) words[i] = pattern(seed, i);
}

static inline void compare(const void *start, long pages, long seed, uint64_t mask, int line) {
    const volatile uint64_t *words = start;
    for (long i = 0; i < pages * PAGE / 8; i++) {
        uint64_t found = words[i], expected = pattern(seed, i) & mask;
        if (found != expected)
            FAIL("line %d: WRONG: word %ld of page %ld at %p is %#lx, not %#lx\n", line,
                 i % (PAGE / 8), i / (PAGE / 8), start, found, expected);
    }
}
#define VERIFY(start, pages, seed) compare(start, pages, seed, ~0UL, __LINE__)
#define VERIFY_ZERO(start, pages) compare(start, pages, 0, 0, __LINE__)

// Pushes every other page out.
static inline void evict_all(void) {
    static volatile char ballast[SIZE];
    for (long i = 0; i < 2 * PAGES; i++) ballast[i % PAGES * PAGE] = ballast[i % PAGES * PAGE] | 1;
}

// Pushes every other page out of 64 frames.
static inline void flush(void) {
    volatile char *pages = map(160);
    for (long i = 0; i < 160; i++) pages[i * PAGE] = 1;
    CHECK(munmap((char *)pages, 160 * PAGE) == 0);
}

// Fills a range of PAGES pages, and leaves pages 1 and 2 resident and clean, 3 and 4 resident and
// dirty, and the rest in the store.
static inline char *fill_mixed(char *start, long seed) {
    fill(start, PAGES, seed);
    evict_all();
    VERIFY(start + PAGE, 2, seed + 1);
    fill(start + 3 * PAGE, 2, seed + 3);
    return start;
}

// Shows that a write to such a range is noticed, first of all on the pages that were resident.
static inline void check_writes_last(char *start, long seed) {
    fill(start + PAGE, 4, seed + 1);
    fill(start, 1, seed);
    fill(start + 5 * PAGE, PAGES - 5, seed + 5);
    evict_all();
    VERIFY(start, PAGES, seed);
}

static inline pid_t checked_fork(void) {
    pid_t child = fork();
    CHECK(child >= 0);
    return child;
}

static inline int status_of(pid_t child) {
    int status;
    while (waitpid(child, &status, __WALL) != child) CHECK(errno == EINTR);
    return status;
}
#define REAP(child) CHECK(status_of(child) == 0)

static inline int dies_reading(const volatile char *address) {
    pid_t child = checked_fork();
    if (!child) {
        prctl(PR_SET_DUMPABLE, 0);
        (void)*address;
        _exit(0);
    }
    int status = status_of(child);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV;
}

static inline pthread_t spawn(void *(*work)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, work, argument) == 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

// A thread that faults, and checks what it reads, until `*stop` is set.
static inline void *keep_faulting(void *stop) {
    char *pages = map(PAGES);
    for (long seed = 0; !atomic_load((atomic_int *)stop); seed++) {
        fill(pages, PAGES, seed);
        VERIFY(pages, PAGES, seed);
    }
    return NULL;
}

static inline void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    CHECK(sigaction(number, &action, NULL) == 0);
}

// An unnamed file that bypasses the page cache, holding `pages` of pattern 1.
static inline int direct_file(long pages) {
    const char *directory = getenv("UPAGER_TEST_SCRATCH");
    int file = open(directory ? directory : "/var/tmp", O_TMPFILE | O_RDWR, 0600);
    NEED(file >= 0, "O_TMPFILE");
    char *data = map(pages);
    fill(data, pages, 1);
    CHECK(write(file, data, pages * PAGE) == pages * PAGE && fsync(file) == 0);
    CHECK(munmap(data, pages * PAGE) == 0);
    NEED(fcntl(file, F_SETFL, O_DIRECT) == 0, "O_DIRECT");
    return file;
}
