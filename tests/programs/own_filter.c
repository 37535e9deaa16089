// own_filter [strict]: a seccomp filter of the program's own. A strict one refuses userfaultfd.
#include "filter.h"

int main(int count, char **words) {
    char *pages = fill_mixed(map(PAGES), 1);
    if (count > 1 && !strcmp(words[1], "again")) return VERIFY(pages, PAGES, 1), 0;
    if (count > 1) deny_userfaultfd();
    // A call that the filter refuses never reaches upager, and has no effect.
    deny(SYS_munmap, SIZE);
    CHECK(munmap(pages, SIZE) < 0 && errno == EPERM);
    pid_t child = checked_fork();
    VERIFY(pages, PAGES, 1);
    if (!child) CHECK(execl("/proc/self/exe", words[0], "again", NULL) == 0);
    REAP(child);
}
