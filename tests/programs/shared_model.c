// shared_model SEED STEPS: processes and threads share pages of each kind, and do random things to
// them. Each page has a counter that all add to, and contents that change under its own lock.
#include "common.h"
#include <linux/futex.h>
#include <sys/shm.h>

enum { WORKERS = 4, COUNT = 96, HALF = PAGE / 2 };

// The first half of a page. The second holds the pattern of `seed`, or zeros.
struct head {
    atomic_int lock;
    atomic_long counter;
    long seed;
};

struct worker {
    unsigned dice;
    char *view, *spare;
    long added[COUNT];
};

static enum { ANON, MEMFD, SEGMENT } kind;
static int file, segment;
static long steps;
// In shared memory of its own: what has been added to each counter.
static atomic_long *totals;

static struct head *head_of(char *view, long page) { return (struct head *)(view + page * PAGE); }

static void lock(struct head *head) {
    while (atomic_exchange(&head->lock, 1)) syscall(SYS_futex, &head->lock, FUTEX_WAIT, 1, NULL);
}

static void unlock(struct head *head) {
    head->lock = 0;
    syscall(SYS_futex, &head->lock, FUTEX_WAKE, 1);
}

static void make(uint64_t *words, long seed) {
    for (long i = 0; i < HALF / 8; i++) words[i] = seed ? pattern(seed, i) : 0;
}

static void check(const void *bytes, long seed) {
    uint64_t expected[HALF / 8];
    make(expected, seed);
    if (memcmp(bytes, expected, HALF)) FAIL("WRONG: %p does not hold pattern %ld\n", bytes, seed);
}

// Every frame must come back as it was left.
static long descend(int depth, long seed) {
    uint64_t words[HALF / 8];
    make(words, seed + depth);
    __asm__ volatile("" : : "r"(words) : "memory");
    long below = depth ? descend(depth - 1, seed) : 0;
    check(words, seed + depth);
    return below + 1;
}

static char *another_view(char *view) {
    char *new = kind == SEGMENT ? shmat(segment, NULL, 0)
                : kind == MEMFD ? mmap(NULL, COUNT * PAGE, READ_WRITE, MAP_SHARED | MAP_POPULATE, file, 0)
                                : mremap(view, 0, COUNT * PAGE, MREMAP_MAYMOVE);
    CHECK(new != MAP_FAILED);
    return new;
}

static void drop_view(char *view) { CHECK((kind == SEGMENT ? shmdt(view) : munmap(view, COUNT * PAGE)) == 0); }

static void change_contents(struct worker *me, long page) {
    struct head *head = head_of(me->view, page);
    char *body = (char *)head + HALF;
    uint64_t words[HALF / 8];
    int ends[2];
    lock(head);
    check(body, head->seed);
    if (kind == MEMFD) {
        CHECK(pread(file, words, HALF, page * PAGE + HALF) == HALF);
        check(words, head->seed);
    }
    make(words, head->seed = rand_r(&me->dice) + 1L);
    switch (rand_r(&me->dice) % 4) {
    case 0:
        CHECK(pipe(ends) == 0 && write(ends[1], words, HALF) == HALF && read(ends[0], body, HALF) == HALF);
        close(ends[0]), close(ends[1]);
        break;
    case 1:
        if (kind == MEMFD) {
            CHECK(pwrite(file, words, HALF, page * PAGE + HALF) == HALF);
            break;
        }
        // fall through
    default:
        memcpy(body, words, HALF);
    }
    unlock(head);
}

static void step(struct worker *me, int may_fork) {
    long page = rand_r(&me->dice) % COUNT, length = (1 + rand_r(&me->dice) % (COUNT - page)) * PAGE;
    int choice = rand_r(&me->dice) % 100;
    if (choice < 50) {
        head_of(me->view, page)->counter++;
        me->added[page]++;
    } else if (choice < 80) {
        change_contents(me, page);
    } else if (choice < 84) {
        CHECK(madvise(me->view + page * PAGE, length, MADV_DONTNEED) == 0);
    } else if (choice < 87) {
        char *new = another_view(me->view);
        drop_view(me->view);
        me->view = new;
    } else if (choice < 90 && kind != SEGMENT) {
        me->view = mremap(me->view, COUNT * PAGE, COUNT * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, map(COUNT));
        CHECK(me->view != MAP_FAILED);
    } else if (choice < 93) {
        CHECK(mprotect(me->view + page * PAGE, length, PROT_NONE) == 0);
        CHECK(descend(rand_r(&me->dice) % 60, page + 1) > 0);
        CHECK(mprotect(me->view + page * PAGE, length, READ_WRITE) == 0);
    } else if (choice < 97) {
        VERIFY_ZERO(me->spare, 8);
        fill(me->spare, 8, page);
        for (int i = 0; i < 30; i++) CHECK(head_of(me->view, (page + i) % COUNT)->counter >= 0);
        VERIFY(me->spare, 8, page);
        CHECK(madvise(me->spare, 8 * PAGE, MADV_REMOVE) == 0);
    } else if (may_fork) {
        pid_t child = checked_fork();
        if (!child) {
            memset(me->added, 0, sizeof me->added);
            for (int i = 0; i < 10; i++) step(me, 0);
            for (long i = 0; i < COUNT; i++) totals[i] += me->added[i];
            _exit(0);
        }
        REAP(child);
    }
}

static void *work(void *argument) {
    struct worker *me = argument;
    me->view = another_view(me->view);
    me->spare = map_with(NULL, 8, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    for (long i = 0; i < steps; i++) step(me, 1);
    for (long i = 0; i < COUNT; i++) totals[i] += me->added[i];
    drop_view(me->view);
    return NULL;
}

int main(int count, char **words) {
    unsigned seed = count > 1 ? atol(words[1]) : 1;
    steps = count > 2 ? atol(words[2]) : 200;
    kind = seed % 3;
    totals = (atomic_long *)map_with(NULL, 1, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    if (kind == MEMFD) CHECK((file = memfd_create("model", 0)) >= 0 && ftruncate(file, COUNT * PAGE) == 0);
    if (kind == SEGMENT) NEED((segment = shmget(IPC_PRIVATE, COUNT * PAGE, 0600)) >= 0, "System V segments");
    char *view = kind == ANON ? map_with(NULL, COUNT, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS) : another_view(NULL);
    if (kind == SEGMENT) CHECK(shmctl(segment, IPC_RMID, NULL) == 0);
    pid_t children[WORKERS / 2];
    for (int i = 0; i < WORKERS / 2; i++) {
        if ((children[i] = checked_fork())) continue;
        struct worker first = {.dice = seed * WORKERS + 2 * i, .view = view}, second = first;
        second.dice++;
        pthread_t thread = spawn(work, &second);
        work(&first);
        join(thread);
        _exit(0);
    }
    for (int i = 0; i < WORKERS / 2; i++) REAP(children[i]);
    for (long page = 0; page < COUNT; page++) {
        struct head *head = head_of(view, page);
        if (head->counter != totals[page])
            FAIL("WRONG: page %ld counts %ld of %ld\n", page, head->counter, totals[page]);
        check((char *)head + HALF, head->seed);
    }
    struct shmid_ds state;
    if (kind == SEGMENT) CHECK(shmctl(segment, IPC_STAT, &state) == 0 && state.shm_nattch == 1);
}
