// Gives up root, and then forks and execs. Each stage reads back pages that were evicted.
#include "common.h"
#include <grp.h>

#define NOBODY 65534

int main(int count, char **words) {
    char *pages = fill_mixed(map(PAGES), 1);
    if (count > 1) {
        for (int i = 0; i < 20; i++) VERIFY(pages, PAGES, 1);
        return getuid() != NOBODY;
    }
    int self = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
    NEED(!setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY), "root");
    pid_t child = checked_fork();
    VERIFY(pages, PAGES, 1);
    check_writes_last(pages, 100);
    if (!child) CHECK(fexecve(self, (char *[]){words[0], "again", NULL}, environ) == 0);
    REAP(child);
}
