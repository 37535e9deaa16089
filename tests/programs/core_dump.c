// The core of a child that crashes holds all its pages.
#include "common.h"
#include <glob.h>
#include <sys/resource.h>
#include <sys/stat.h>

#define MANY 1024

static void crash(int has_thread) {
    static atomic_int never;
    if (has_thread) spawn(keep_faulting, &never);
    fill(map(MANY), MANY, 1000);
    flush();
    has_thread ? abort() : (void)raise(SIGSEGV);
}

static long pages_in_core(void) {
    glob_t cores;
    struct stat facts;
    NEED(glob("core*", 0, NULL, &cores) == 0, "a core_pattern that names a file `core`");
    int file = open(cores.gl_pathv[0], O_RDONLY);
    CHECK(fstat(file, &facts) == 0 && unlink(cores.gl_pathv[0]) == 0);
    char *core = mmap(NULL, facts.st_size, PROT_READ, MAP_PRIVATE, file, 0);
    long found = 0;
    for (long at = 0; at + PAGE <= facts.st_size && found < MANY; at += PAGE)
        if (*(uint64_t *)(core + at) == pattern(1000 + found, 0)) VERIFY(core + at, 1, 1000 + found++);
    return found;
}

int main(void) {
    char directory[] = "/tmp/upager-core-XXXXXX";
    struct rlimit unlimited = {RLIM_INFINITY, RLIM_INFINITY};
    NEED(setrlimit(RLIMIT_CORE, &unlimited) == 0, "the right to dump cores");
    CHECK(mkdtemp(directory) && chdir(directory) == 0);
    for (int has_thread = 0; has_thread < 2; has_thread++) {
        pid_t child = checked_fork();
        if (!child) crash(has_thread);
        CHECK(WIFSIGNALED(status_of(child)));
        long found = pages_in_core();
        if (found != MANY) FAIL("WRONG: the core has %ld of the pages\n", found);
    }
    CHECK(rmdir(directory) == 0);
}
