// proc_mem write|read: uses /proc/pid/mem, while other tasks wait in calls that must not notice.
#include "common.h"
#include <sys/epoll.h>

static int ends[2], memory;
static char *pages;

static void *wait_then_read(void *buffer) {
    int poller = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN};
    CHECK(epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event) == 0);
    CHECK(epoll_wait(poller, &event, 1, -1) == 1);
    if (buffer) CHECK(lseek(memory, (off_t)pages, SEEK_SET) > 0), flush(), CHECK(read(memory, buffer, SIZE) == SIZE);
    return NULL;
}

int main(int count, char **words) {
    int writes = count < 2 || !strcmp(words[1], "write");
    char *buffer = map(PAGES), path[32];
    pages = fill_mixed(map(PAGES), 1);
    CHECK(pipe(ends) == 0);
    pid_t child = checked_fork();
    if (!child) return prctl(PR_SET_PDEATHSIG, SIGKILL), wait_then_read(NULL), VERIFY(pages, PAGES, writes ? 200 : 1), 0;
    pthread_t reader = spawn(wait_then_read, buffer);
    flush(), VERIFY(pages, 2, 1);

    memory = open("/proc/self/mem", writes ? O_RDWR : O_RDONLY);
    if (writes) {
        fill(buffer, PAGES, 100), VERIFY(pages, 1, 1);
        CHECK(pwrite(memory, buffer, SIZE, (off_t)pages) == SIZE);
        flush(), VERIFY(pages, PAGES, 100);
        snprintf(path, sizeof path, "/proc/%d/mem", child), fill(buffer, PAGES, 200);
        CHECK(pwrite(open(path, O_WRONLY), buffer, SIZE, (off_t)pages) == SIZE);
    } else {
        CHECK(pread(memory, buffer, SIZE, (off_t)pages) == SIZE);
        VERIFY(buffer, PAGES, 1);
    }
    memset(buffer, 0, SIZE);
    CHECK(write(ends[1], "", 1) == 1);
    join(reader), REAP(child);
    VERIFY(buffer, PAGES, writes ? 100 : 1);
}
