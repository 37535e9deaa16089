// deny userfaultfd|ptrace COMMAND...: runs a command as a strict container would.
#include "filter.h"

int main(int count, char **words) {
    CHECK(count > 2);
    if (!strcmp(words[1], "ptrace")) deny(SYS_ptrace, -1);
    else deny_userfaultfd();
    CHECK(execvp(words[2], words + 2) == 0);
}
