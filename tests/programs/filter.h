// A seccomp filter of the program's own.
#pragma once
#include "common.h"
#include <linux/filter.h>
#include <linux/seccomp.h>

// From now on the call gets this verdict: always, or with `second` not -1, for that second argument.
static inline int filter(int call, int second, unsigned verdict, int flags) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, second == -1 ? 2 : 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, second, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof code / sizeof *code, code};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    int result = flags ? syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program)
                       : prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
    return CHECK(result >= 0), result;
}

static inline void deny(int call, int second) { filter(call, second, SECCOMP_RET_ERRNO | EPERM, 0); }

static inline void deny_userfaultfd(void) {
    const int new_from_device = 0xaa00;
    deny(SYS_userfaultfd, -1);
    deny(SYS_ioctl, new_from_device);
}
