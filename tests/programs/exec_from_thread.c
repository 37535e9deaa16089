// A second thread execs, with its arguments on evicted pages, while others fault.
#include "common.h"

static void *replace(void *depth) {
    char *text = map(PAGES), *words[] = {"exec_from_thread", text + PAGE - 1, NULL};
    sprintf(words[1], "%ld", (long)depth + 1);
    evict_all();
    CHECK(execv("/no/such/program", words) < 0 && errno == ENOENT);
    evict_all();
    CHECK(execv("/proc/self/exe", words) == 0);
    return NULL;
}

int main(int count, char **words) {
    long depth = count > 1 ? atol(words[1]) : 0;
    char *pages = map(PAGES);
    VERIFY_ZERO(pages, PAGES);
    VERIFY(fill_mixed(pages, depth), PAGES, depth);
    if (depth == 4) return 0;
    atomic_int never = 0;
    spawn(keep_faulting, &never), spawn(replace, (void *)depth);
    keep_faulting(&never);
}
