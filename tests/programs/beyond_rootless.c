// beyond_rootless ioctl|call|mapping: something that rootless mode cannot follow.
#include "common.h"
#include <linux/nsfs.h>
#include <sys/ioctl.h>

int main(int count, char **words) {
    CHECK(count == 2);
    if (!strcmp(words[1], "ioctl")) {
        // Nothing tells this EFAULT from one that a missing page has caused.
        ioctl(open("/proc/self/ns/user", O_RDONLY), NS_GET_OWNER_UID, map_with(NULL, 1, PROT_READ, ANONYMOUS));
    } else if (!strcmp(words[1], "call")) {
        CHECK(syscall(999) < 0 && errno == ENOSYS);
    } else {
        // The main stack lies just below a power of two, which differs between kernels.
        uintptr_t end = 1UL << (64 - __builtin_clzl((uintptr_t)words));
        map_with((void *)(end - (1 << 20)), 1, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE);
    }
    puts("went on");
}
