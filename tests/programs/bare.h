// What the programs without a C library share.
#include <sys/mman.h>
#include <sys/syscall.h>

#include "processor.h"

static inline long new_process(void) { return raw_call(SYS_clone, 17 /* SIGCHLD */, 0, 0, 0); }

// Calls `start` with the stack that the kernel has set up.
#ifdef __aarch64__
#define START_WITH_STACK __asm__(".globl _start\n_start: mov x0, sp\nbl start")
#else
#define START_WITH_STACK __asm__(".globl _start\n_start: mov %rsp, %rdi\ncall start")
#endif
