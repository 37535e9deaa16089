// model SEED STEPS: threads do random things to their memory, and check every byte against a model.
// The seed fixes the number of threads and what each does, though not how they interleave.
#include "model.h"
#include <spawn.h>
#include <sys/time.h>

#define MAX_THREADS 4

static long steps;
// Each thread has a word in each of these pages, so that threads meet on a page.
static char *meeting;

static void take_steps(struct model *m, long count);

static int any_protection(struct model *m) {
    const int unusual[] = {PROT_NONE, PROT_READ, READ_WRITE | PROT_EXEC};
    return below(m, 3) ? READ_WRITE : unusual[below(m, 3)];
}

static void do_mmap(struct model *m) {
    struct range range = any_range(m);
    int protection = any_protection(m), flags = ANONYMOUS | MAP_FIXED | (below(m, 8) ? 0 : MAP_POPULATE);
    EXPECT(m, mmap(real(m, range), length(range), protection, flags, -1, 0) == real(m, range));
    int is_written = protection & PROT_WRITE && below(m, 3);
    if (is_written) *(volatile char *)real(m, range) = 0;
    reset(m, range, (struct page){.mapping = ++m->mappings, .protection = protection, .stays_whole = is_written});
}

static void unmap(struct model *m, struct range range) {
    EXPECT(m, munmap(real(m, range), length(range)) == 0);
    reset(m, range, (struct page){0});
}

static void do_munmap(struct model *m) { unmap(m, any_range(m)); }

static void do_mprotect(struct model *m) {
    struct range range = mapped_range(m, PROT_NONE);
    int protection = any_protection(m);
    EXPECT(m, mprotect(real(m, range), length(range), protection) == 0);
    EACH_PAGE(page, m, range) page->protection = protection;
}

static void do_mremap(struct model *m) {
    struct range from = mapped_range(m, PROT_NONE), to = any_range(m);
    struct page state = m->pages[from.first];
    for (long i = 0; i < from.count; i++)
        if (memcmp(&m->pages[from.first + i], &state, sizeof state)) from.count = i;
    int leaves_range = !below(m, 4);
    if (leaves_range) from.count = to.count = from.count < to.count ? from.count : to.count;
    if (!from.count || (from.first < to.first + to.count && to.first < from.first + from.count)) return;
    int flags = MREMAP_MAYMOVE | MREMAP_FIXED | (leaves_range ? MREMAP_DONTUNMAP : 0);
    if (mremap(real(m, from), length(from), length(to), flags, real(m, to)) == MAP_FAILED) {
        // The range is in pieces. What the kernel has unmapped by now varies.
        EXPECT(m, errno == EFAULT && !state.stays_whole);
        unmap(m, from), unmap(m, to);
        return;
    }
    struct page moved = state;
    moved.mapping = ++m->mappings;
    reset(m, to, moved);
    memcpy(ideal(m, to), ideal(m, from), length(from.count < to.count ? from : to));
    state.stays_whole = 0;
    reset(m, from, leaves_range ? state : (struct page){0});
}

static void do_grow(struct model *m) {
    struct range last = {below(m, ARENA_PAGES - 1), 1}, added = {last.first + 1, 0};
    while (added.count < 8 && added.first + added.count < ARENA_PAGES && !m->pages[added.first + added.count].mapping)
        added.count++;
    if (!m->pages[last.first].mapping || !added.count) return;
    EXPECT(m, mremap(real(m, last), PAGE, PAGE + length(added), 0) == real(m, last));
    reset(m, added, m->pages[last.first]);
}

static void do_dontneed(struct model *m) {
    struct range range = mapped_range(m, PROT_NONE);
    EXPECT(m, madvise(real(m, range), length(range), MADV_DONTNEED) == 0);
    memset(ideal(m, range), 0, length(range));
}

// Until it is written, a freed page may turn to zeros, but only as a whole.
static void do_free(struct model *m) {
    struct range range = mapped_range(m, READ_WRITE);
    EXPECT(m, madvise(real(m, range), length(range), MADV_FREE) == 0);
    for (long offset = 0; offset < length(range); offset += PAGE) {
        char *found = real(m, range) + offset, *expected = ideal(m, range) + offset;
        *(volatile char *)found = *expected = 1;
        if (memcmp(found, expected, PAGE)) memset(expected + 1, 0, PAGE - 1);
        same_bytes(m, found, expected, PAGE);
    }
}

static void do_fork_advice(struct model *m) {
    struct range range = mapped_range(m, PROT_NONE);
    int wipes = !below(m, 3), leaves_out = !below(m, 4);
    EXPECT(m, madvise(real(m, range), length(range), wipes ? MADV_WIPEONFORK : MADV_KEEPONFORK) == 0);
    EXPECT(m, madvise(real(m, range), length(range), leaves_out ? MADV_DONTFORK : MADV_DOFORK) == 0);
    EACH_PAGE(page, m, range) page->is_wiped_on_fork = wipes, page->is_left_out_of_fork = leaves_out;
}

static void do_read(struct model *m) {
    struct range range = mapped_range(m, PROT_READ);
    same_bytes(m, real(m, range), ideal(m, range), length(range));
}

static void do_mlock(struct model *m) {
    struct range range = mapped_range(m, PROT_READ);
    if (!range.count) return;
    EXPECT(m, mlock(real(m, range), length(range)) == 0);
    do_read(m);
    EXPECT(m, munlock(real(m, range), length(range)) == 0);
}

static void scribble(struct model *m, char *found, char *expected, long room) {
    if (!room) return;
    long start = below(m, room), count = 1 + below(m, room - start);
    uint64_t value = below(m, 5) ? below(m, 1L << 62) : 0;
    if (below(m, 2) && count > 16) count = 16;
    for (long i = 0; i < count; i++) expected[start + i] = value * (i + 1) >> 40;
    memcpy(found + start, expected + start, count);
}

static void do_write(struct model *m) {
    struct range range = mapped_range(m, READ_WRITE);
    scribble(m, real(m, range), ideal(m, range), length(range));
}

// From one range to another, through the kernel.
static void do_copy(struct model *m) {
    struct range from = mapped_range(m, PROT_READ), to = mapped_range(m, READ_WRITE);
    if (!from.count || !to.count) return;
    long skipped = below(m, PAGE), count = length(from.count < to.count ? from : to) - skipped;
    int file = memfd_create("copy", MFD_CLOEXEC);
    EXPECT(m, write(file, real(m, from), count) == count);
    EXPECT(m, pread(file, real(m, to) + skipped, count, 0) == count && close(file) == 0);
    memmove(ideal(m, to) + skipped, ideal(m, from), count);
}

static void do_brk(struct model *m) {
    if (!m->heap) return;
    same_bytes(m, m->heap, m->heap_bytes, m->heap_pages * PAGE);
    m->heap_pages = below(m, HEAP_PAGES + 1);
    char *end = m->heap + m->heap_pages * PAGE;
    EXPECT(m, syscall(SYS_brk, end) == (long)end);
    memset(m->heap_bytes + m->heap_pages * PAGE, 0, (HEAP_PAGES - m->heap_pages) * PAGE);
    scribble(m, m->heap, m->heap_bytes, m->heap_pages * PAGE);
}

static void do_meet(struct model *m) {
    for (long i = below(m, PAGES), left = 4; left--; i = (i + 1) % PAGES)
        EXPECT(m, ((volatile long *)(meeting + i * PAGE))[m->thread]++ == m->tally[i]++);
}

static void *read_for(void *model) { return do_read(model), do_write(model), NULL; }

static void do_thread(struct model *m) {
    // Starting a thread may grow the C library's heap, which the first thread has taken over.
    if (!m->heap && !m->is_child) join(spawn(read_for, m));
}

// A child checks what it inherited and goes its own way, while its parent goes on too.
static void do_fork(struct model *m) {
    static __thread int depth;
    if (depth == 2) return;
    char child_seed[24], *words[] = {"model", child_seed, "10", NULL};
    snprintf(child_seed, sizeof child_seed, "%ld", below(m, 1L << 40));
    // Short runs start no others, so that the tree ends.
    long kind = steps > 10 ? below(m, 6) : 2;
    pid_t child = 0;
    depth++;
    if (kind == 0) EXPECT(m, posix_spawn(&child, "/proc/self/exe", NULL, NULL, words, environ) == 0);
    else if (!(child = checked_fork())) {
        m->is_child = 1;
        m->random = ~m->random;
        for (long i = 0; i < ARENA_PAGES; i++) {
            m->pages[i].stays_whole = 0;
            struct page page = m->pages[i];
            if (page.is_left_out_of_fork) reset(m, (struct range){i, 1}, (struct page){0});
            else if (page.is_wiped_on_fork) reset(m, (struct range){i, 1}, page);
        }
        take_steps(m, 15);
        check_everything(m);
        if (kind == 1) EXPECT(m, execv("/proc/self/exe", words) == 0);
        _exit(0);
    }
    take_steps(m, 10);
    depth--;
    m->operation = "waiting for a child";
    EXPECT(m, status_of(child) == 0);
}

#define OPERATION(name, weight) {do_##name, #name, weight}
static const struct {
    void (*run)(struct model *);
    const char *name;
    int weight;
} operations[] = {
    OPERATION(write, 60),  OPERATION(read, 40),       OPERATION(copy, 14),  OPERATION(meet, 10),
    OPERATION(mmap, 14),   OPERATION(munmap, 4),      OPERATION(mremap, 10), OPERATION(grow, 10),
    OPERATION(mprotect, 10), OPERATION(dontneed, 6),  OPERATION(free, 4),   OPERATION(fork_advice, 4),
    OPERATION(mlock, 2),   OPERATION(brk, 6),         OPERATION(thread, 2), OPERATION(fork, 2),
};

static void take_steps(struct model *m, long count) {
    long total = 0;
    for (size_t i = 0; i < sizeof operations / sizeof *operations; i++) total += operations[i].weight;
    while (count--) {
        long i = 0;
        for (long ticket = below(m, total); ticket >= operations[i].weight;) ticket -= operations[i++].weight;
        m->step++;
        m->operation = operations[i].name;
        operations[i].run(m);
    }
    m->operation = "checking everything";
}

static void *work(void *thread) {
    struct model *m = new_model((long)thread);
    if (!thread) m->heap = (char *)((syscall(SYS_brk, 0) + PAGE) & -PAGE);
    m->operation = "starting";
    for (int i = 0; i < 20; i++) do_mmap(m);
    take_steps(m, steps);
    check_everything(m);
    return NULL;
}

static void ignore(int number, siginfo_t *info, void *context) { (void)number, (void)info, (void)context; }

int main(int count, char **words) {
    if (count != 3) FAIL("usage: model SEED STEPS\n");
    seed = strtoull(words[1], NULL, 10), steps = atol(words[2]);
    meeting = map(PAGES);
    if (seed % 3 == 0) {
        handle(SIGALRM, ignore, SA_RESTART);
        // The shorter period is too short for a traced program, but must do for one that is alone.
        long period = seed % 5 ? 3000 : 100 * slowdown();
        struct timeval every = {period / 1000000, period % 1000000};
        CHECK(setitimer(ITIMER_REAL, &(struct itimerval){every, every}, NULL) == 0);
    }
    pthread_t threads[MAX_THREADS];
    long others = seed % MAX_THREADS;
    for (long i = 0; i < others; i++) threads[i] = spawn(work, (void *)(i + 1));
    work(NULL);
    for (long i = 0; i < others; i++) join(threads[i]);
}
