// no_new_code [COMMAND...]: forbids memory to become executable, and then runs a command, or itself.
#include "common.h"

int main(int count, char **words) {
    const int set_mdwe = 65, get_mdwe = 66;
    if (count == 1 && prctl(get_mdwe, 0, 0, 0, 0) == 1) {
        char *pages = fill_mixed(map(PAGES), 1);
        pid_t child = checked_fork();
        flush(), VERIFY(pages, PAGES, 1);
        if (child) REAP(child);
        return 0;
    }
    NEED(prctl(set_mdwe, 1, 0, 0, 0) == 0, "PR_SET_MDWE");
    CHECK(execv(words[count > 1], words + (count > 1)) == 0);
}
