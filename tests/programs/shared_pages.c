// shared_pages WHAT: one use of shared memory, or of a stack.
#include "common.h"
#include <alloca.h>
#include <linux/futex.h>
#include <sys/shm.h>
#include <time.h>

#define SHARED (MAP_SHARED | MAP_ANONYMOUS)

static long kibibytes(const char *field) {
    char text[4096] = "";
    int file = open("/proc/self/status", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return atol(strstr(text, field) + strlen(field));
}

static void reap_any(void) {
    int status;
    CHECK(wait(&status) > 0 && status == 0);
}

// Four processes add to a counter in each of 256 pages, in strides of their own.
static void count(void) {
    char *pages = map_with(NULL, 256, READ_WRITE, SHARED);
    for (int child = 0; child < 4; child++) {
        if (checked_fork()) continue;
        for (long i = 0; i < 8 * 256; i++) ++*(atomic_long *)(pages + i * (2 * child + 1) % 256 * PAGE);
        _exit(0);
    }
    for (int child = 0; child < 4; child++) reap_any();
    for (long page = 0; page < 256; page++) CHECK(*(long *)(pages + page * PAGE) == 4 * 8);
}

// Prints how many pages of 16 MiB are in memory, mapped or not.
static void resident(void) {
    static unsigned char is_there[4096];
    char *pages = map_with(NULL, 4096, READ_WRITE, SHARED);
    fill(pages, 4096, 1);
    VERIFY(pages, 4096, 1);
    CHECK(mincore(pages, 4096 * PAGE, is_there) == 0);
    long sum = 0;
    for (long i = 0; i < 4096; i++) sum += is_there[i] & 1;
    printf("%ld\n", sum);
}

// Eight processes have all of 32 MiB mapped at once. Seven of them come and go.
static void crowd(void) {
    char *pages = map_with(NULL, 8192, READ_WRITE, SHARED);
    fill(pages, 8192, 1);
    atomic_int *arrived = (atomic_int *)map_with(NULL, 1, READ_WRITE, SHARED);
    for (int wave = 1; wave <= 12; wave++) {
        for (int child = 0; child < 7; child++) {
            if (checked_fork()) continue;
            for (long page = 0; page < 8192; page++) CHECK(*(uint64_t *)(pages + page * PAGE) == pattern(1 + page, 0));
            for (++*arrived; *arrived < 7 * wave;) usleep(1000);
            usleep(wave == 1 ? 300000 : 3000 * child);
            _exit(0);
        }
        for (int child = 0; child < 7; child++) reap_any();
    }
}

// The kernel pins the pages, and nothing tells of that.
static void read_directly(void) {
    int file = direct_file(256);
    char *pages = map_with(NULL, 256, READ_WRITE, SHARED);
    CHECK(pread(file, pages, 256 * PAGE, 0) == 256 * PAGE);
    flush();
    VERIFY(pages, 256, 1);
}

// The kernel marks a dead owner's mutex where it cannot wait for a fault.
static void lock_and_exit(void) {
    pthread_mutex_t *mutex = (pthread_mutex_t *)map_with(NULL, 1, READ_WRITE, SHARED);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    CHECK(pthread_mutex_init(mutex, &kind) == 0);
    pid_t child = checked_fork();
    if (!child) {
        CHECK(pthread_mutex_lock(mutex) == 0);
        flush();
        _exit(0);
    }
    REAP(child);
    flush();
    CHECK(pthread_mutex_trylock(mutex) == EOWNERDEAD);
}

static void keep_locked(void) {
    char *pages = map_with(NULL, 8, READ_WRITE, SHARED);
    unsigned char is_there[8];
    fill(pages, 8, 1);
    NEED(mlock(pages, 8 * PAGE) == 0, "the right to lock memory");
    flush();
    CHECK(mincore(pages, 8 * PAGE, is_there) == 0);
    for (int i = 0; i < 8; i++) CHECK(is_there[i] & 1);
    VERIFY(pages, 8, 1);
}

static atomic_int has_read_all, turns;

static void *change_layout(void *nothing) {
    char *block = map(10240);
    fill(block, 10240, 1);
    while (!has_read_all) {
        block = mremap(block, 10240 * PAGE, 10240 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, map(10240));
        pid_t child = checked_fork();
        if (!child) _exit(0);
        REAP(child);
        turns++;
    }
    return nothing;
}

// A child fills 64 MiB, and the parent reads them while another of its threads remaps and forks.
static void read_while_frozen(void) {
    char *pages = map_with(NULL, 16384, READ_WRITE, SHARED);
    if (!checked_fork()) fill(pages, 16384, 1), _exit(0);
    reap_any();
    pthread_t thread = spawn(change_layout, NULL);
    for (long page = 0; page < 16384; page++) {
        while (turns <= page / 512) usleep(100);
        VERIFY(pages + page * PAGE, 1, 1 + page);
    }
    has_read_all = 1;
    join(thread);
}

// Futex calls on a page that another thread's faults keep pushing out.
static void wake_nobody(void) {
    static atomic_int stop;
    char *pages = map_with(NULL, PAGES, READ_WRITE, SHARED);
    fill(pages, PAGES, 1);
    pthread_t thread = spawn(keep_faulting, &stop);
    for (time_t end = time(NULL) + 4; time(NULL) < end;)
        CHECK(syscall(SYS_futex, pages, FUTEX_WAKE, 1, NULL, NULL, 0) == 0);
    stop = 1;
    join(thread);
}

static void attach_read_only(void) {
    int id = shmget(IPC_PRIVATE, SIZE, 0600);
    char *writable = shmat(id, NULL, 0), *readable = shmat(id, NULL, SHM_RDONLY);
    CHECK(shmctl(id, IPC_RMID, NULL) == 0);
    CHECK(mprotect(readable, SIZE, READ_WRITE) < 0 && errno == EACCES);
    fill(writable, PAGES, 1);
    flush();
    VERIFY(readable, PAGES, 1);
}

static void map_thousands(void) {
    static char *pieces[3000];
    for (long i = 0; i < 3000; i++) fill(pieces[i] = map_with(NULL, 2, READ_WRITE, SHARED), 1, i);
    for (long i = 0; i < 3000; i++) VERIFY(pieces[i], 1, i);
}

static void *nothing(void *argument) { return argument; }

static void start_thread(void) { join(spawn(nothing, NULL)); }

static void map_for_anyone(void) {
    int file = open("/dev/shm", O_TMPFILE | O_RDWR, 0600);
    NEED(file >= 0 && ftruncate(file, SIZE) == 0, "/dev/shm");
    char *pages = mmap(NULL, SIZE, READ_WRITE, MAP_SHARED, file, 0);
    CHECK(pages != MAP_FAILED);
    fill(pages, PAGES, 1);
    flush();
    VERIFY(pages, PAGES, 1);
}

// Prints how much anonymous memory is resident after 4 MiB of stack, in KiB.
static void use_stack(void) {
    char *pages = alloca(1024 * PAGE), line[64];
    fill(pages, 1024, 1);
    pid_t child = checked_fork();
    VERIFY(pages, 1024, 1);
    if (!child) _exit(0);
    REAP(child);
    int file = open("/proc/self/cmdline", O_RDONLY);
    CHECK(read(file, line, sizeof line) > 0);
    pthread_attr_t attributes;
    size_t size;
    CHECK(pthread_getattr_np(pthread_self(), &attributes) == 0);
    CHECK(pthread_attr_getstacksize(&attributes, &size) == 0 && size > 1024 * PAGE);
    printf("%ld\n", kibibytes("RssAnon:"));
}

static void grow_down(void) {
    char *room = map(4096);
    CHECK(munmap(room, 4096 * PAGE) == 0);
    char *top = map_with(room + 4095 * PAGE, 1, READ_WRITE, ANONYMOUS | MAP_FIXED | MAP_GROWSDOWN);
    for (long page = 0; page < 1024; page++) fill(top - page * PAGE, 1, 1024 - page);
    VERIFY(top - 1023 * PAGE, 1024, 1);
    printf("%ld\n", kibibytes("RssAnon:"));
}

int main(int argc, char **words) {
    struct { char *name; void (*use)(void); } uses[] = {
        {"count", count}, {"resident", resident}, {"crowd", crowd}, {"direct", read_directly},
        {"robust", lock_and_exit}, {"locked", keep_locked}, {"anyone", map_for_anyone},
        {"stack", use_stack}, {"grow", grow_down}, {"frozen", read_while_frozen},
        {"futex", wake_nobody}, {"read-only", attach_read_only}, {"thousands", map_thousands},
        {"thread", start_thread},
    };
    for (size_t i = 0; i < sizeof uses / sizeof *uses; i++)
        if (argc > 1 && !strcmp(words[1], uses[i].name)) return uses[i].use(), 0;
    FAIL("no such use\n");
}
