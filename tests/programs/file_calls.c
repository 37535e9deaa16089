// Calls on files, terminals and processes reach arguments that have been evicted.
#include "straddle.h"
#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/openat2.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/utsname.h>
#include <termios.h>

static void files(void) {
    char directory[] = "/var/tmp/upager-XXXXXX";
    CHECK(mkdtemp(directory));
    SUCCEEDS(chdir, text(directory));
    char *found = across(sizeof directory + 8);
    SUCCEEDS(getcwd, found, 100);
    long file = CALL(openat, AT_FDCWD, text("a"), O_CREAT | O_RDWR, 0600);
    CHECK(CALL(pwrite64, file, text("hello"), 6, 0) == 6);
    REACHES(openat2, AT_FDCWD, text("a"), NEW(struct open_how, 0), sizeof(struct open_how));
    SUCCEEDS(renameat2, AT_FDCWD, text("a"), AT_FDCWD, text("b"));
    SUCCEEDS(symlinkat, text("b"), AT_FDCWD, text("c"));
    CHECK(CALL(readlinkat, AT_FDCWD, text("c"), found, 100) == 1 && *found == 'b');
    SUCCEEDS(newfstatat, AT_FDCWD, text("c"), NEW(struct stat, 0));
    SUCCEEDS(statx, AT_FDCWD, text("c"), 0, STATX_ALL, NEW(struct statx, 0));
    SUCCEEDS(statfs, text("c"), NEW(struct statfs, 0));
    SUCCEEDS(utimensat, AT_FDCWD, text("c"), across(32));
    SUCCEEDS(fcntl, file, F_GETLK, NEW(struct flock, .l_type = F_WRLCK));
    REACHES(setxattr, text("c"), text("user.a"), text("value"), 6);
    REACHES(getxattr, text("c"), text("user.a"), across(16), 100);
    REACHES(listxattr, text("c"), across(16), 100);
    CHECK(CALL(getdents64, open(".", O_RDONLY), across(16), 1000) > 0);
    CHECK(CALL(sendfile, memfd_create("copy", 0), file, NEW(off_t, 1), 5) == 5);
    struct fiemap *extents = memcpy(across(40), &(struct fiemap){0, ~0UL, FIEMAP_FLAG_SYNC, 0, 4, 0}, 32);
    REACHES(ioctl, file, FS_IOC_FIEMAP, extents);
    SUCCEEDS(ioctl, file, FIONREAD, NEW(int, 0));
    SUCCEEDS(unlinkat, AT_FDCWD, text("b")), SUCCEEDS(unlinkat, AT_FDCWD, text("c"));
    SUCCEEDS(unlinkat, AT_FDCWD, text(directory), AT_REMOVEDIR);
    SUCCEEDS(chdir, text("/"));

    long terminal = CALL(openat, AT_FDCWD, text("/dev/ptmx"), O_RDWR | O_NOCTTY);
    REACHES(ioctl, terminal, TCGETS, across(36));
    REACHES(ioctl, terminal, TIOCSWINSZ, NEW(struct winsize, .ws_row = 24));
    REACHES(ioctl, terminal, TIOCGPTN, NEW(int, 0));
}

static void processes(void) {
    SUCCEEDS(uname, NEW(struct utsname, .sysname = ""));
    SUCCEEDS(sysinfo, NEW(struct sysinfo, 0));
    SUCCEEDS(times, NEW(struct tms, 0));
    SUCCEEDS(getrusage, RUSAGE_SELF, across(sizeof(struct rusage)));
    SUCCEEDS(prlimit64, 0, RLIMIT_CORE, NEW(struct rlimit, 0), NEW(struct rlimit, 0));
    SUCCEEDS(getresuid, NEW(int, 0), NEW(int, 0), NEW(int, 0));
    SUCCEEDS(sched_getaffinity, 0, 1024, across(8));
    SUCCEEDS(prctl, PR_SET_NAME, text("renamed")), SUCCEEDS(prctl, PR_GET_NAME, across(16));
    CHECK(CALL(getrandom, map(3), 3 * PAGE) == 3 * PAGE);
    SUCCEEDS(mincore, map(16), 16 * PAGE, across(16));
    SUCCEEDS(prctl, PR_SET_NO_NEW_PRIVS, 1);
    struct sock_filter *allow = NEW(struct sock_filter, BPF_RET, 0, 0, SECCOMP_RET_ALLOW);
    SUCCEEDS(seccomp, SECCOMP_SET_MODE_FILTER, 0, NEW(struct sock_fprog, 1, allow));

    if (!checked_fork()) {
        char **words = across(32), **variables = across(16);
        words[0] = text("sh"), words[1] = text("-c"), words[2] = text("exit $CODE");
        variables[0] = text("CODE=7");
        SUCCEEDS(execve, text("/bin/sh"), words, variables);
    }
    int *status = NEW(int, 0);
    SUCCEEDS(wait4, -1, status, 0, across(sizeof(struct rusage)));
    CHECK(WEXITSTATUS(*status) == 7);
}

int main(void) {
    files();
    processes();
    // A bad pointer is still one.
    CHECK(CALL(newfstatat, AT_FDCWD, 8, across(144)) < 0 && errno == EFAULT);
    CHECK(CALL(read, open("/dev/zero", O_RDONLY), map(1), -1) < 0);
}
