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
        map_with((void *)0x7ffffff00000, 1, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE);
    }
    puts("went on");
}
