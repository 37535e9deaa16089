// many_children COUNT: so many children, each of which has faulted, are alive at once.
#include "common.h"

int main(int count, char **words) {
    CHECK(count == 2);
    int children = atoi(words[1]), ends[2];
    char *page = map(1), byte;
    CHECK(pipe(ends) == 0);
    for (int i = 0; i < children; i++) {
        if (checked_fork()) continue;
        fill(page, 1, i), close(ends[1]);
        CHECK(read(ends[0], &byte, 1) == 0);
        VERIFY(page, 1, i), _exit(0);
    }
    close(ends[1]);
    for (int status; children--;) CHECK(wait(&status) > 0 && status == 0);
}
