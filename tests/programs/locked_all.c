// mlockall locks what is mapped, what will be mapped, and whatever upager keeps in the process.
#include "common.h"

int main(void) {
    char *before = fill_mixed(map(PAGES), 1);
    NEED(mlockall(MCL_CURRENT | MCL_FUTURE) == 0, "a limit on locked memory that allows mlockall");
    unsigned char is_there[PAGES];
    CHECK(mincore(before, SIZE, is_there) == 0);
    for (int i = 0; i < PAGES; i++) CHECK(is_there[i] & 1);
    char *after = fill_mixed(map(PAGES), 100);
    VERIFY(before, PAGES, 1), VERIFY(after, PAGES, 100);
    pid_t child = checked_fork();
    if (child) CHECK(munlockall() == 0);
    check_writes_last(before, 200), check_writes_last(after, 300);
    if (child) REAP(child);
}
