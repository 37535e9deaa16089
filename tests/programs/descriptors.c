// The program has no descriptor of upager's, may close all it has, and its pipes end.
#include "common.h"

static void check_only_standard_ones(void) {
    for (int fd = 3; fd < 1100; fd++) CHECK(fcntl(fd, F_GETFD) < 0);
}

int main(int count, char **words) {
    char *pages = fill_mixed(map(PAGES), 1), byte;
    int ends[2];
    if (count == 1) {
        closefrom(3);
        VERIFY(pages, PAGES, 1);
        CHECK(execl("/proc/self/exe", words[0], "again", NULL) == 0);
    }
    check_only_standard_ones();
    CHECK(pipe(ends) == 0);
    pid_t child = checked_fork();
    close(ends[1]);
    CHECK(read(ends[0], &byte, 1) == 0);
    close(ends[0]);
    check_only_standard_ones();
    VERIFY(pages, PAGES, 1);
    if (child) REAP(child);
}
