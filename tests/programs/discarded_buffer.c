// A thread discards, or maps anew, the buffer of a read that another thread waits in.
#include "common.h"

static int ends[2];
static atomic_int reader;

static void *receive(void *buffer) {
    reader = gettid();
    CHECK(read(ends[0], buffer, PAGE) == 3 && !strcmp(buffer, "ab"));
    return NULL;
}

static int is_waiting(void) {
    char path[64], place[64] = "";
    sprintf(path, "/proc/self/task/%d/wchan", reader);
    int file = open(path, O_RDONLY);
    NEED(file >= 0, "/proc/PID/wchan");
    return read(file, place, sizeof place - 1) > 0 && !close(file) && strstr(place, "pipe_");
}

int main(void) {
    CHECK(pipe(ends) == 0);
    for (int remaps = 0; remaps < 2; remaps++) {
        char *buffer = fill_mixed(map(PAGES), 1);
        reader = 0;
        pthread_t thread = spawn(receive, buffer);
        while (!reader || !is_waiting()) usleep(1000);
        if (remaps) map_with(buffer, 1, READ_WRITE, ANONYMOUS | MAP_FIXED);
        else CHECK(madvise(buffer, PAGE, MADV_DONTNEED) == 0);
        evict_all();
        CHECK(write(ends[1], "ab", 3) == 3);
        join(thread);
    }
}
