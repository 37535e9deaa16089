// memory_of_both [MIB]: uses 256 MiB, or so many, with a part that is hot. Prints the most anonymous
// memory that it and its parent held together, and the most that the parent held, in bytes.
#include "common.h"

static long anonymous_bytes(pid_t process) {
    char text[4096] = "", path[64];
    sprintf(path, "/proc/%d/status", process);
    int file = open(path, O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return atol(strstr(text, "RssAnon:") + strlen("RssAnon:")) * 1024;
}

int main(int argc, char **words) {
    long count = (argc > 1 ? atol(words[1]) : 256) * 256, most = 0, most_of_parent = 0;
    volatile long *pages = (long *)map(count);
    for (long i = 0; i < 2 * count; i++) {
        pages[i % count * PAGE / 8] += 1;
        pages[i * 7919 % (count / 8) * PAGE / 8 + 1] += 1;
        if (i % 256) continue;
        // Pages pass between the two, so the program's own are counted before and after.
        long before = anonymous_bytes(getpid()), parent = anonymous_bytes(getppid());
        long after = anonymous_bytes(getpid()), both = parent + (before < after ? before : after);
        if (both > most) most = both;
        if (parent > most_of_parent) most_of_parent = parent;
    }
    printf("%ld %ld\n", most, most_of_parent);
}
