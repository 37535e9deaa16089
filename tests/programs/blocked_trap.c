// A single step raises SIGTRAP by force, which would reset the program's handler and mask.
#include "common.h"

int main(void) {
    sigset_t all, mask;
    struct sigaction action;
    sigfillset(&all);
    CHECK(signal(SIGTRAP, SIG_IGN) != SIG_ERR && sigprocmask(SIG_BLOCK, &all, NULL) == 0);
    char *pages = fill_mixed(map(PAGES), 1);
    for (long i = 1; i < 8; i++) {
        char *from = pages + i * PAGE - 4, *to = from + 16 * PAGE;
        move_word(to, from);
    }
    VERIFY(pages, 16, 1);
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && sigismember(&mask, SIGTRAP));
    CHECK(sigaction(SIGTRAP, NULL, &action) == 0 && action.sa_handler == SIG_IGN);
}
