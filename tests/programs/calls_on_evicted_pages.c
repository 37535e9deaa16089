// System calls read and write buffers that are larger than memory, or lie across pages.
#include "common.h"
#include <linux/futex.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

int main(void) {
    char *from = fill_mixed(map(PAGES), 1), *to = map(PAGES);
    int file = memfd_create("file", 0), ends[2];
    CHECK(write(file, from, SIZE) == SIZE);
    CHECK(pread(file, fill_mixed(to, 100), SIZE - 1, 0) == SIZE - 1);
    CHECK(pread(file, to + SIZE - 1, 1, SIZE - 1) == 1);
    VERIFY(to, PAGES, 1);

    struct iovec *pieces = (void *)(map(2) + PAGE - 24), here = {to, SIZE}, there = {from, SIZE};
    for (int i = 0; i < 8; i++) pieces[i] = (struct iovec){from + (2 * i + 1) * PAGE - 100, 200};
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && writev(ends[0], pieces, 8) == 1600);
    evict_all();
    CHECK(read(ends[1], to + PAGE - 300, 1600) == 1600);
    for (int i = 0; i < 8; i++) CHECK(!memcmp(to + PAGE - 300 + 200 * i, pieces[i].iov_base, 200));

    CHECK(process_vm_readv(getpid(), &here, 1, &there, 1, 0) == SIZE || errno == ENOSYS);
    VERIFY(from, PAGES, 1);
    struct stat *facts = (void *)(to + 9 * PAGE - 48);
    CHECK(fstat(file, facts) == 0 && facts->st_size == SIZE);
    int *word = (int *)map(1);
    CHECK(syscall(SYS_futex, from, FUTEX_WAKE_OP, 1, 1, word, FUTEX_OP(FUTEX_OP_ADD, 7, 0, 0)) == 0);
    evict_all();
    CHECK(*word == 7);
}
