// A read or write of far more than memory does what one call does.
#include "common.h"
#include <sys/resource.h>
#include <sys/uio.h>

#define COUNT 256
#define LENGTH (COUNT * PAGE)

// `memcmp` goes to and fro between two buffers, and exact LRU stops it at each turn. The stack is
// not paged, so this turns only once a page.
static int are_equal(const char *one, const char *other, size_t length) {
    char copy[PAGE];
    for (size_t at = 0; at < length; at += PAGE) {
        size_t step = length - at < PAGE ? length - at : PAGE;
        memcpy(copy, one + at, step);
        __asm__ volatile("" : : "r"(copy) : "memory");
        if (memcmp(copy, other + at, step)) return 0;
    }
    return 1;
}

static void keeps_its_registers(int file, char *buffer) {
#ifdef __aarch64__
    register long number __asm__("x8") = SYS_pread64, result __asm__("x0") = file, length __asm__("x2") = LENGTH,
                  offset __asm__("x3") = 0, spare __asm__("x7") = 77;
    register char *start __asm__("x1") = buffer;
    __asm__ volatile("svc 0" : "+r"(number), "+r"(result), "+r"(start), "+r"(length), "+r"(offset), "+r"(spare) : : "memory");
    CHECK(number == SYS_pread64 && spare == 77);
#else
    register long offset __asm__("r10") = 0;
    long result = SYS_pread64, length = LENGTH;
    char *start = buffer;
    __asm__ volatile("syscall" : "+a"(result), "+S"(start), "+d"(length), "+r"(offset) : "D"(file) : "rcx", "r11", "memory");
#endif
    CHECK(result == LENGTH && start == buffer && length == LENGTH && offset == 0);
}

int main(int count, char **words) {
    (void)words;
    char *from = map(COUNT), *to = map(4 * COUNT);
    int file = memfd_create("file", 0), ends[2];
    fill(from, COUNT, 1);
    CHECK(write(file, from, LENGTH) == LENGTH && lseek(file, 0, SEEK_CUR) == LENGTH);
    CHECK(read(file, to, 4 * LENGTH) == 0 && lseek(file, 0, SEEK_SET) == 0);
    CHECK(read(file, to, 4 * LENGTH) == LENGTH);
    VERIFY(to, COUNT, 1);
    CHECK(pread(file, to + 5, LENGTH, 3) == LENGTH - 3 && are_equal(to + 5, from + 3, LENGTH - 3));
    keeps_its_registers(file, to);

    struct iovec halves[] = {{from + LENGTH / 2, LENGTH / 2}, {NULL, 0}, {from, LENGTH / 2}};
    CHECK(writev(file, halves, 3) == LENGTH && preadv(file, halves, 3, 0) == LENGTH);
    CHECK(pread(file, to, LENGTH, LENGTH) == LENGTH && are_equal(to, from, LENGTH));
    VERIFY(to, COUNT / 2, 1 + COUNT / 2);

    CHECK(write(open("/dev/null", O_WRONLY), from, LENGTH) == LENGTH);
    CHECK(read(open("/dev/zero", O_RDONLY), to, LENGTH) == LENGTH);
    VERIFY_ZERO(to, COUNT);
    CHECK(pipe(ends) == 0 && write(ends[1], "abc", 3) == 3 && read(ends[0], to, 4 * LENGTH) == 3);
    CHECK(read(-1, to, 2 * PAGE) < 0 && errno == EBADF);
    CHECK(pread(file, to, LENGTH, -1) < 0 && errno == EINVAL);
    CHECK(munmap(to + LENGTH / 2, PAGE) == 0 && pread(file, to, LENGTH, 0) == LENGTH / 2);
    if (count > 1) return 0;

    // A write that crosses the limit is cut short, and raises no signal.
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){SIZE, SIZE}) == 0);
    CHECK(pwrite(file, from, LENGTH, 0) == SIZE);
}
