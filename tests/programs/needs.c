// Usage: needs CASE [FILE]
// Each case needs 64 MiB where there is no swap, unless it says otherwise, and gets there in a way
// of its own. FILE is made by the case `prepare`, and must not lie in a tmpfs.
#include "common.h"

#define MIB (1L << 20)
#define NEEDED (64 * MIB)
#define FILE_SIZE (192 * MIB)

static const char *path;

static char *written(char *start, long bytes) {
    for (long at = 0; at < bytes; at += PAGE) ((volatile char *)start)[at] = 1;
    return start;
}

static char *read_through(char *start, long bytes) {
    for (long at = 0; at < bytes; at += PAGE) (void)((volatile char *)start)[at];
    return start;
}

static char *small_pages(long bytes) {
    char *start = map_with(NULL, bytes / PAGE, READ_WRITE, ANONYMOUS | MAP_NORESERVE);
    madvise(start, bytes, MADV_NOHUGEPAGE);
    return start;
}

static char *hold(long bytes) { return written(small_pages(bytes), bytes); }

static char *map_file(int file, long bytes, int protection, int flags) {
    char *start = mmap(NULL, bytes, protection, flags, file, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

static char *map_input(long bytes, int protection) {
    return map_file(open(path, O_RDONLY), bytes, protection, MAP_PRIVATE);
}

static void append(int file, long bytes) {
    static char block[64 << 10] = {1};
    for (; bytes > 0; bytes -= sizeof block) CHECK(write(file, block, sizeof block) == sizeof block);
}

static void stay(void) { usleep(400000); }

static void reap_all(void) {
    for (int status; wait(&status) > 0;) CHECK(status == 0);
}

#define IN_CHILD(work) \
    if (!checked_fork()) work, _exit(0)

static void prepare(void) { append(creat(path, 0644), FILE_SIZE); }

static void once(void) { hold(NEEDED); }

static void workers(void) {
    char *common = hold(NEEDED - 16 * MIB);
    for (int i = 0; i < 4; i++) IN_CHILD((read_through(common, NEEDED - 16 * MIB), hold(4 * MIB), stay(), stay()));
    reap_all();
}

static void copies(void) {
    char *common = hold(NEEDED / 4);
    for (int i = 0; i < 3; i++) IN_CHILD((written(common, NEEDED / 4), stay(), stay()));
    reap_all();
}

static void spike(void) {
    stay();
    IN_CHILD((munmap(hold(NEEDED), NEEDED), stay()));
    reap_all();
}

static void turns(void) {
    for (int i = 0; i < 3; i++) {
        IN_CHILD(hold(NEEDED));
        reap_all();
    }
}

static void daemonized(void) { IN_CHILD((setsid(), stay(), hold(NEEDED), stay())); }

static void tmpfs(void) {
    char name[] = "/dev/shm/upager-needs-XXXXXX";
    int file = mkstemp(name);
    append(file, NEEDED / 4 * 3), close(file);
    hold(NEEDED / 4), stay(), unlink(name);
}

static void memfd(void) {
    append(memfd_create("needs", 0), NEEDED / 4 * 3);
    hold(NEEDED / 4), stay();
}

// No process ever has more than a quarter of it resident.
static void handed_on(void) {
    char *shared = map_with(NULL, NEEDED / PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    for (int i = 0; i < 4; i++) {
        IN_CHILD(written(shared + i * NEEDED / 4, NEEDED / 4));
        reap_all();
    }
    stay();
}

static void three_views(void) {
    int file = memfd_create("needs", 0);
    CHECK(ftruncate(file, NEEDED) == 0);
    for (int i = 0; i < 3; i++) written(map_file(file, NEEDED, READ_WRITE, MAP_SHARED), NEEDED);
    stay();
}

static void zeros(void) { read_through(small_pages(256 * MIB), 256 * MIB), hold(NEEDED), stay(); }

// Each page takes a page table of its own.
static void sparse(void) {
    long pages = NEEDED / 2 / PAGE, reach_of_table = PAGE / sizeof(void *) * PAGE;
    char *start = small_pages(pages * reach_of_table);
    for (long i = 0; i < pages; i++) written(start + i * reach_of_table, PAGE);
    stay();
}

// It needs `ulimit -s` of more than that.
static void stack(void) {
    char frame[NEEDED];
    for (long at = NEEDED - PAGE; at >= 0; at -= PAGE) written(frame + at, PAGE);
    stay();
}

static void huge(void) {
    char *start = map(NEEDED / PAGE + 512);
    start += -(uintptr_t)start % (2 * MIB);
    madvise(start, NEEDED, MADV_HUGEPAGE);
    written(start, NEEDED), stay();
}

static void lazy_free(void) {
    CHECK(madvise(hold(NEEDED), NEEDED, MADV_FREE) == 0);
    stay(), hold(NEEDED), stay();
}

static void written_file(void) { written(map_input(NEEDED, READ_WRITE), NEEDED), stay(); }

static void locked_file(void) {
    NEED(mlock(map_input(NEEDED / 2, PROT_READ), NEEDED / 2) == 0, "the right to lock 32 MiB");
    stay(), stay(), hold(NEEDED / 2), stay();
}

static void file_read_once(void) { hold(NEEDED), read_through(map_input(FILE_SIZE, PROT_READ), FILE_SIZE), stay(); }

// It needs 48 MiB.
static void file_loop(void) {
    char *start = read_through(map_input(FILE_SIZE, PROT_READ), FILE_SIZE);
    for (int pass = 0; pass < 100; pass++) read_through(start, 48 * MIB), usleep(10000);
}

// The same, after reading in fits and starts, as from a slow disk.
static void file_loop_after_pauses(void) {
    char *start = map_input(FILE_SIZE, PROT_READ);
    for (long at = 0; at < FILE_SIZE; at += 4 * MIB) read_through(start + at, 4 * MIB), usleep(25000);
    for (int pass = 0; pass < 30; pass++) read_through(start + FILE_SIZE / 2, 48 * MIB), usleep(10000);
}

// It needs 112 MiB, of which it uses 96 only once.
static void idle(void) {
    hold(96 * MIB);
    char *busy = hold(16 * MIB);
    // Only a share of the run is spent on finding that out.
    for (int pass = 0; pass < 200 * slowdown(); pass++) written(busy, 16 * MIB), usleep(10000);
}

static void locked(void) {
    NEED(mlock(hold(NEEDED / 2), NEEDED / 2) == 0, "the right to lock 32 MiB");
    hold(NEEDED / 2);
}

static void *outlive(void *unused) {
    usleep(50000), hold(NEEDED), stay();
    return unused;
}

static void leader_exits(void) { spawn(outlive, NULL), pthread_exit(NULL); }

// It needs next to nothing, and only root may look into it.
static void hidden(void) { prctl(PR_SET_DUMPABLE, 0), stay(); }

// The last cases say when they have their memory, and then wait to be killed.
static void linger(void) { puts("ready"), fflush(stdout), pause(); }

static void *outlive_and_linger(void *unused) {
    outlive(NULL), linger();
    return unused;
}

static void lingers_without_leader(void) { spawn(outlive_and_linger, NULL), pthread_exit(NULL); }

static void lingers_in_three_views(void) { three_views(), linger(); }

static void lingers_in_workers(void) {
    char *common = hold(NEEDED);
    for (int i = 0; i < 4; i++) IN_CHILD((prctl(PR_SET_PDEATHSIG, SIGKILL), read_through(common, NEEDED), pause()));
    linger();
}

#define CASE(name) {#name, name}
static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {
    CASE(prepare),     CASE(once),           CASE(workers),   CASE(copies),    CASE(spike),
    CASE(turns),       CASE(daemonized),     CASE(tmpfs),     CASE(memfd),     CASE(handed_on),
    CASE(three_views), CASE(zeros),          CASE(sparse),    CASE(stack),     CASE(huge),
    CASE(lazy_free),   CASE(written_file),   CASE(idle),      CASE(hidden),    CASE(leader_exits),
    CASE(locked_file), CASE(file_read_once), CASE(file_loop), CASE(lingers_without_leader),
    CASE(lingers_in_three_views), CASE(lingers_in_workers), CASE(locked),
    CASE(file_loop_after_pauses),
};

int main(int count, char **arguments) {
    CHECK(count >= 2);
    path = arguments[2];
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        if (!strcmp(arguments[1], cases[i].name)) return cases[i].run(), 0;
    FAIL("there is no case %s\n", arguments[1]);
}
