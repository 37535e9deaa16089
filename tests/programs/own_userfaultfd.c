// Registers anonymous memory with a userfaultfd of its own.
#include "common.h"
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

int main(void) {
    int faults = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    struct uffdio_api api = {.api = UFFD_API};
    struct uffdio_register range = {.range = {(uintptr_t)map(1), PAGE}, .mode = UFFDIO_REGISTER_MODE_MISSING};
    NEED(faults >= 0 && ioctl(faults, UFFDIO_API, &api) == 0, "userfaultfd");
    if (ioctl(faults, UFFDIO_REGISTER, &range) != 0) FAIL("WRONG: it could not register: %m\n");
}
