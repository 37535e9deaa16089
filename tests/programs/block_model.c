// block_model SEED STEPS PAGES: each thread has a private and a shared block of up to PAGES pages, does
// random things to large parts of them, and checks every word that it reads. With thousands of pages,
// `upager size` watches only a sample, and one thread's reads overlap another's remaps and forks.
// The seed fixes the threads, the kinds of shared memory, and which operations occur at all.
#include "common.h"
#include <sys/resource.h>
#include <sys/shm.h>

// Locks stay within an ordinary user's limit of 8 MiB. A pipe holds 16 pages.
enum { MAX_THREADS = 4, MOST_LOCKED = 32, MOST_VIEWED = 256, PIPE_PAGES = 16, STACK_PAGES = 32 };

struct part {
    long first, count;
};

struct block {
    enum { PRIVATE, SHARED_ANONYMOUS, MEMFD, SEGMENT } kind;
    // The descriptor or the segment.
    int id;
    char *start;
    long pages;
    // The pattern that each page holds; 0 stands for zeros.
    long *patterns;
    struct part locked;
};

struct worker {
    unsigned dice;
    long number, step;
    const char *operation;
    struct block blocks[2];
};

static long seed, steps, most_pages;
// Held for writing around mlockall, which changes what the other threads' calls would return.
static pthread_rwlock_t whole_process = PTHREAD_RWLOCK_INITIALIZER;

#define REPORT(me, format, ...) \
    FAIL("seed %ld, thread %ld, step %ld, %s: " format "\n", seed, (me)->number, (me)->step, (me)->operation, __VA_ARGS__)
#define REQUIRE(me, condition) ((condition) ? (void)0 : REPORT(me, "line %d failed: %s (%m)", __LINE__, #condition))

static long roll(struct worker *me, long bound) { return rand_r(&me->dice) % bound; }

// Long and short parts are about equally likely.
static struct part any_part(struct worker *me, struct block *block, long most) {
    if (most > block->pages) most = block->pages;
    long count = 1 + roll(me, 1 + ((most - 1) >> roll(me, 6)));
    return (struct part){roll(me, block->pages - count + 1), count};
}

static struct part whole(struct block *block) { return (struct part){0, block->pages}; }
static char *start_of(struct block *block, struct part part) { return block->start + part.first * PAGE; }

// Checks that `copy` holds what that part of the block should.
static void check_copy(struct worker *me, struct block *block, struct part part, const char *copy) {
    const volatile uint64_t *words = (const uint64_t *)copy;
    for (long page = part.first; page < part.first + part.count; page++)
        for (long i = 0, held = block->patterns[page]; i < PAGE / 8; i++) {
            uint64_t found = *words++, expected = held ? pattern(held, i) : 0;
            if (found != expected)
                REPORT(me, "WRONG: word %ld of %s page %ld is %#lx, not %#lx", i,
                       block->kind == PRIVATE ? "private" : "shared", page, found, expected);
        }
}

static void check_part(struct worker *me, struct block *block, struct part part) {
    check_copy(me, block, part, start_of(block, part));
}

static void note_filled(struct block *block, struct part part, long first_pattern) {
    for (long i = 0; i < part.count; i++) block->patterns[part.first + i] = first_pattern + i;
}

static void check_resident(struct worker *me, char *start, long pages) {
    unsigned char is_resident[MOST_LOCKED];
    REQUIRE(me, mincore(start, pages * PAGE, is_resident) == 0);
    for (long i = 0; i < pages; i++) REQUIRE(me, is_resident[i] & 1);
}

// The child dies with its parent, so that a program that is killed leaves nobody waiting.
static pid_t fork_bound(void) {
    pid_t parent = getpid(), child = checked_fork();
    if (!child && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)) _exit(1);
    return child;
}

static void fill_in_child(struct worker *me, struct block *block, struct part part) {
    long first_pattern = 1 + roll(me, RAND_MAX);
    struct part inherited = any_part(me, block, MOST_VIEWED);
    pid_t child = fork_bound();
    if (!child) {
        check_part(me, block, inherited);
        fill(start_of(block, part), part.count, first_pattern);
        _exit(0);
    }
    REQUIRE(me, status_of(child) == 0);
    if (block->kind != PRIVATE) note_filled(block, part, first_pattern);
}

static void unlock(struct worker *me, struct block *block) {
    if (block->locked.count) REQUIRE(me, munlock(start_of(block, block->locked), block->locked.count * PAGE) == 0);
    block->locked.count = 0;
}

static void do_read(struct worker *me, struct block *block) {
    check_part(me, block, any_part(me, block, most_pages));
}

static void do_write(struct worker *me, struct block *block) {
    struct part part = any_part(me, block, most_pages);
    long first_pattern = 1 + roll(me, RAND_MAX);
    fill(start_of(block, part), part.count, first_pattern);
    note_filled(block, part, first_pattern);
}

static void do_fork(struct worker *me, struct block *block) {
    fill_in_child(me, block, any_part(me, block, most_pages));
}

// Shared pages keep their contents, and have to be mapped again.
static void do_discard(struct worker *me, struct block *block) {
    struct part part = any_part(me, block, most_pages);
    unlock(me, block);
    REQUIRE(me, madvise(start_of(block, part), part.count * PAGE, MADV_DONTNEED) == 0);
    if (block->kind == PRIVATE) memset(block->patterns + part.first, 0, part.count * sizeof(long));
}

// A private block also changes its size, as under realloc. That works only on one whole mapping, so
// it shows that the pieces which locks and protections made have been joined again.
static void do_remap(struct worker *me, struct block *block) {
    if (block->kind == SEGMENT) return;
    long pages = block->kind == PRIVATE ? most_pages - roll(me, most_pages / 2) : block->pages;
    char *target = roll(me, 2) ? map_with(NULL, pages, PROT_NONE, ANONYMOUS) : NULL;
    unlock(me, block);
    block->start = mremap(block->start, block->pages * PAGE, pages * PAGE, MREMAP_MAYMOVE | (target ? MREMAP_FIXED : 0), target);
    REQUIRE(me, block->start != MAP_FAILED);
    block->pages = pages;
    memset(block->patterns + pages, 0, (most_pages - pages) * sizeof(long));
}

// Reads shared pages through a second mapping.
static void do_view(struct worker *me, struct block *block) {
    if (block->kind == PRIVATE) return;
    struct part part = any_part(me, block, MOST_VIEWED);
    int is_segment = block->kind == SEGMENT;
    char *view = is_segment ? shmat(block->id, NULL, SHM_RDONLY)
                            : mremap(start_of(block, part), 0, part.count * PAGE, MREMAP_MAYMOVE);
    REQUIRE(me, view != MAP_FAILED);
    check_copy(me, block, part, is_segment ? view + part.first * PAGE : view);
    REQUIRE(me, (is_segment ? shmdt(view) : munmap(view, part.count * PAGE)) == 0);
}

// The lock lasts until an operation needs it gone.
static void do_lock(struct worker *me, struct block *block) {
    unlock(me, block);
    struct part part = block->locked = any_part(me, block, MOST_LOCKED);
    REQUIRE(me, mlock(start_of(block, part), part.count * PAGE) == 0);
    check_resident(me, start_of(block, part), part.count);
}

static void do_lock_all(struct worker *me, struct block *block) {
    struct part part = any_part(me, block, MOST_LOCKED);
    struct rlimit limit;
    if (mlockall(MCL_CURRENT | (roll(me, 2) ? MCL_FUTURE : 0)) != 0) {
        REQUIRE(me, errno == ENOMEM && getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY);
        return;
    }
    check_resident(me, start_of(block, part), part.count);
    check_part(me, block, part);
    do_view(me, block);
    REQUIRE(me, munlockall() == 0);
}

static void do_protect(struct worker *me, struct block *block) {
    struct part part = any_part(me, block, most_pages);
    int protection = roll(me, 2) ? PROT_READ : PROT_NONE;
    REQUIRE(me, mprotect(start_of(block, part), part.count * PAGE, protection) == 0);
    do_read(me, protection == PROT_READ ? block : &me->blocks[block == me->blocks]);
    REQUIRE(me, mprotect(start_of(block, part), part.count * PAGE, READ_WRITE) == 0);
}

struct transfer {
    struct worker *worker;
    struct block *block;
    struct part part;
    int ends[2];
    pid_t first_reader;
};

static void receive(struct transfer *transfer, long first, long count) {
    uint64_t words[PAGE / 8];
    for (long page = first; page < first + count; page++) {
        for (long done = 0, got; done < PAGE; done += got)
            REQUIRE(transfer->worker, (got = read(transfer->ends[0], (char *)words + done, PAGE - done)) > 0);
        check_copy(transfer->worker, transfer->block, (struct part){page, 1}, (char *)words);
    }
}

static void *receive_the_rest(void *argument) {
    struct transfer *transfer = argument;
    REQUIRE(transfer->worker, status_of(transfer->first_reader) == 0);
    receive(transfer, transfer->part.first + 1, transfer->part.count - 1);
    return NULL;
}

// One blocking write. A child reads its first page and exits, and only then a thread reads the rest.
static void do_pipe(struct worker *me, struct block *block) {
    struct transfer transfer = {me, block, any_part(me, block, 16 * PIPE_PAGES), {0}, 0};
    long length = transfer.part.count * PAGE;
    REQUIRE(me, pipe(transfer.ends) == 0);
    if (!(transfer.first_reader = fork_bound())) receive(&transfer, transfer.part.first, 1), _exit(0);
    pthread_t second_reader = spawn(receive_the_rest, &transfer);
    long written = write(transfer.ends[1], start_of(block, transfer.part), length);
    if (written != length) REPORT(me, "WRONG: a write of %ld bytes returned %ld (%m)", length, written);
    join(second_reader);
    close(transfer.ends[0]), close(transfer.ends[1]);
}

// An operation is left out of one run in `absent_in`, so that a fault in one does not hide all others.
#define OPERATION(name, weight, absent_in) {do_##name, #name, weight, absent_in}
static struct operation {
    void (*run)(struct worker *, struct block *);
    const char *name;
    int weight, absent_in;
} operations[] = {
    OPERATION(read, 20, 0), OPERATION(write, 6, 0),    OPERATION(fork, 8, 4),    OPERATION(discard, 6, 4),
    OPERATION(remap, 14, 4), OPERATION(view, 6, 2),    OPERATION(lock, 6, 2),    OPERATION(lock_all, 1, 2),
    OPERATION(protect, 4, 2), OPERATION(pipe, 3, 2),
};
static long total_weight;

static void make_block(struct worker *me, struct block *block, int kind) {
    long length = most_pages * PAGE;
    *block = (struct block){.kind = kind, .id = -1, .pages = most_pages, .patterns = calloc(most_pages, sizeof(long))};
    if (kind == MEMFD) REQUIRE(me, (block->id = memfd_create("block", 0)) >= 0 && ftruncate(block->id, length) == 0);
    if (kind == SEGMENT) {
        NEED((block->id = shmget(IPC_PRIVATE, length, 0600)) >= 0, "System V segments");
        block->start = shmat(block->id, NULL, 0);
        REQUIRE(me, shmctl(block->id, IPC_RMID, NULL) == 0);
    } else {
        int flags = (kind == PRIVATE ? MAP_PRIVATE : MAP_SHARED) | (kind == MEMFD ? 0 : MAP_ANONYMOUS);
        block->start = mmap(NULL, length, READ_WRITE, flags, block->id, 0);
    }
    REQUIRE(me, block->patterns && block->start != MAP_FAILED);
    // The kernel joins the pieces of a private mapping again only if it was written before it was split.
    if (kind == PRIVATE) fill(block->start, most_pages, 1), note_filled(block, whole(block), 1);
    else fill_in_child(me, block, whole(block));
}

static void *work(void *argument) {
    struct worker *me = argument;
    CHECK(pthread_rwlock_rdlock(&whole_process) == 0);
    make_block(me, &me->blocks[0], PRIVATE);
    make_block(me, &me->blocks[1], SHARED_ANONYMOUS + roll(me, 3));
    CHECK(pthread_rwlock_unlock(&whole_process) == 0);
    while (me->step++ < steps) {
        struct operation *operation = operations;
        for (long ticket = roll(me, total_weight); ticket >= operation->weight;) ticket -= operation++->weight;
        me->operation = operation->name;
        CHECK((operation->run == do_lock_all ? pthread_rwlock_wrlock : pthread_rwlock_rdlock)(&whole_process) == 0);
        operation->run(me, &me->blocks[roll(me, 2)]);
        CHECK(pthread_rwlock_unlock(&whole_process) == 0);
    }
    me->operation = "checking everything";
    for (int i = 0; i < 2; i++) check_part(me, &me->blocks[i], whole(&me->blocks[i]));
    return NULL;
}

int main(int count, char **words) {
    if (count != 4 || atol(words[3]) < 2) FAIL("usage: block_model SEED STEPS PAGES, with 2 pages or more\n");
    seed = atol(words[1]), steps = atol(words[2]), most_pages = atol(words[3]);
    struct worker chooser = {.dice = pattern(seed, 0) >> 32}, workers[MAX_THREADS];
    for (struct operation *it = operations; it < operations + sizeof operations / sizeof *it; it++) {
        if (it->absent_in && !roll(&chooser, it->absent_in)) it->weight = 0;
        total_weight += it->weight;
    }
    // mlockall brings in every page of every stack.
    pthread_attr_t small;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, STACK_PAGES * PAGE) == 0);
    CHECK(pthread_setattr_default_np(&small) == 0);
    pthread_t threads[MAX_THREADS];
    long others = seed % MAX_THREADS;
    for (long i = 0; i <= others; i++)
        workers[i] = (struct worker){.dice = pattern(seed, i + 1) >> 32, .number = i, .operation = "starting"};
    for (long i = 1; i <= others; i++) threads[i] = spawn(work, &workers[i]);
    work(&workers[0]);
    for (long i = 1; i <= others; i++) join(threads[i]);
}
