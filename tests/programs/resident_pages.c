// Prints the most paged pages that /proc ever showed resident, in this process and its child.
#include "common.h"

#define COUNT 1024
#define HUGE_PAGE (2L << 20)

static long most;

// Reads to the main stack, so that no fault changes the picture while it is taken.
static void read_smaps(int file, char *text, long room) {
    long length = 0, got;
    while ((got = pread(file, text + length, room - 1 - length, length)) > 0) length += got;
    CHECK(got == 0 && length < room - 1);
    text[length] = 0;
}

// The resident KiB of the ranges that userfaultfd watches, which must include `pages`. A page that
// two processes share counts half for each.
static long resident(char *text, char *pages) {
    long total = 0;
    for (char *range = text, *flags; (flags = strstr(range, "VmFlags:"));) {
        char *end = strchr(flags, '\n'), *dash;
        int is_paged = memmem(flags, end - flags, " um", 3) != NULL;
        char *low = (char *)strtoul(range, &dash, 16), *high = (char *)strtoul(dash + 1, NULL, 16);
        CHECK(is_paged || pages < low || pages >= high);
        if (is_paged) total += atol(strstr(range, "\nPss:") + 5);
        range = end + 1;
    }
    return total;
}

static void measure(char *pages, pid_t child) {
    char path[64], own[1 << 17], other[1 << 17];
    snprintf(path, sizeof path, "/proc/%d/smaps", child);
    int own_file = open("/proc/self/smaps", O_RDONLY), other_file = child ? open(path, O_RDONLY) : -1;
    read_smaps(own_file, own, sizeof own);
    if (child) read_smaps(other_file, other, sizeof other);
    long now = (resident(own, pages) + (child ? resident(other, pages) : 0)) / (PAGE / 1024);
    if (now > most) most = now;
    close(own_file), close(other_file);
}

static void *use(void *pages) {
    fill(pages, COUNT / 4, 1);
    return NULL;
}

int main(void) {
    char *pages = (char *)(((uintptr_t)map(2 * COUNT) + HUGE_PAGE) & -HUGE_PAGE);
    madvise(pages, COUNT * PAGE, MADV_HUGEPAGE);
    for (long i = 0; i < COUNT; i++) {
        fill(pages + i * 389 % COUNT * PAGE, 1, i * 389 % COUNT);
        if (i % 97 == 0) measure(pages, 0);
    }
    VERIFY(pages, COUNT, 0);
    measure(pages, 0);
    measure(map_with(NULL, COUNT, READ_WRITE, ANONYMOUS | MAP_POPULATE), 0);

    pthread_t threads[4];
    for (int i = 0; i < 4; i++) threads[i] = spawn(use, pages + i * COUNT / 4 * PAGE);
    for (int i = 0; i < 4; i++) join(threads[i]);
    measure(pages, 0);

    pid_t child = checked_fork();
    for (int round = 0; round < 3; round++) {
        if (!child) {
            raise(SIGSTOP);
            use(pages);
            continue;
        }
        CHECK(waitpid(child, NULL, WUNTRACED) == child);
        measure(pages, child);
        use(pages);
        measure(pages, child);
        kill(child, SIGCONT);
    }
    if (!child) return 0;
    REAP(child);
    printf("%ld\n", most);
}
