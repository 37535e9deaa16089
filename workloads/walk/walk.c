// Touches pages in the order of a reference string, and no other anonymous memory.
//
// A loader and a C library would touch their own heap, .bss and thread storage, and those faults
// would be counted too. So this program has neither: all its state is on the main stack, which is
// not paged. Nobody relocates it, so it may hold no table of pointers.

#include <asm/unistd.h>
#include <linux/auxvec.h>
#include <linux/mman.h>

#define FIRST_PAGE 0x10000L
#define AT_FDCWD (-100)
#define MAX_PAGES (1L << 20)
#define END_OF_INPUT (-1)

static const char HELP[] =
    "Walk a reference string, touching no other anonymous memory\n\n"
    "Usage: upager-walk STRING...\n"
    "       upager-walk --file FILE    (- is standard input)\n\n"
    "Pages are numbers below 1048576; 3:w writes page 3, and 3 or 3:r reads it. Spaces, commas\n"
    "and semicolons part them, and # starts a comment. Page i is page 65536 + i of the address space.\n\n"
    "Example:\n"
    "  upager run --frames 3 --policy fifo -- upager-walk '1 2 3:w 4 1 2 5'\n";

static long call(long number, long a, long b, long c, long d) {
#ifdef __aarch64__
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c,
                  x3 __asm__("x3") = d, x4 __asm__("x4") = -1, x5 __asm__("x5") = 0;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
#else
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = -1, r9 __asm__("r9") = 0;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
#endif
}

static _Noreturn void finish(int status) {
    for (;;) call(__NR_exit_group, status, 0, 0, 0);
}

static void print(int fd, const char *text) {
    long length = 0;
    while (text[length]) length++;
    call(__NR_write, fd, (long)text, length, 0);
}

static int equal(const char *a, const char *b) {
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

static _Noreturn void fail(int status, const char *what, const char *detail) {
    print(2, "upager-walk: ");
    print(2, what);
    print(2, detail);
    print(2, "\n");
    finish(status);
}

static _Noreturn void fail_at(int status, const char *what, long reference) {
    char digits[24], *first = digits + sizeof digits;
    *--first = 0;
    do *--first = '0' + reference % 10;
    while (reference /= 10);
    fail(status, what, first);
}

// The string comes from the arguments, or else from a file.
struct input {
    char **arguments;
    long fd, next, length;
    unsigned char buffer[4096];
};

static int next_byte(struct input *in) {
    if (in->arguments) {
        if (!*in->arguments) return END_OF_INPUT;
        unsigned char byte = (*in->arguments)[in->next++];
        if (byte) return byte;
        in->arguments++, in->next = 0;
        return '\n';
    }
    if (in->next == in->length) {
        in->next = 0;
        in->length = call(__NR_read, in->fd, (long)in->buffer, sizeof in->buffer, 0);
        if (in->length < 0) fail(1, "cannot read the file", "");
        if (in->length == 0) return END_OF_INPUT;
    }
    return in->buffer[in->next++];
}

static int is_separator(int byte) {
    return byte == ' ' || byte == ',' || byte == ';' || (byte >= '\t' && byte <= '\r');
}

// What the first byte of each page must be. Entries from `known` on are not yet cleared.
struct model {
    long known, page_size;
    volatile unsigned char bytes[MAX_PAGES];
};

static void touch(struct model *model, long page, int writes, long reference) {
    volatile unsigned char *byte = (unsigned char *)((FIRST_PAGE + page) * model->page_size);
    while (model->known <= page) model->bytes[model->known++] = 0;
    if (writes) {
        unsigned char value = 1 + reference % 255;
        *byte = value;
        model->bytes[page] = value;
    } else if (*byte != model->bytes[page]) {
        fail_at(1, "WRONG BYTE at reference ", reference);
    }
}

static void walk(struct input *in, long page_size) {
    struct model model;
    model.known = 0, model.page_size = page_size;
    int byte = next_byte(in);
    if (byte == 0xef && next_byte(in) == 0xbb && next_byte(in) == 0xbf) byte = next_byte(in);
    for (long reference = 1; byte != END_OF_INPUT;) {
        if (byte == '#') {
            while (byte != '\n' && byte != END_OF_INPUT) byte = next_byte(in);
            continue;
        }
        if (is_separator(byte)) {
            byte = next_byte(in);
            continue;
        }
        long page = 0;
        int valid = 0, writes = 0;
        for (; byte >= '0' && byte <= '9' && page < MAX_PAGES; byte = next_byte(in))
            page = page * 10 + byte - '0', valid = 1;
        if (byte == ':') {
            int letter = next_byte(in) | ('a' - 'A');
            writes = letter == 'w';
            valid &= writes || letter == 'r';
            byte = next_byte(in);
        }
        valid &= is_separator(byte) || byte == '#' || byte == END_OF_INPUT;
        if (!valid || page >= MAX_PAGES)
            fail_at(2, "write a page below 1048576, like 3 or 3:w, at reference ", reference);
        touch(&model, page, writes, reference++);
    }
}

// The kernel tells it after the arguments and the environment.
static long page_size_from(long *stack) {
    long *word = stack + stack[0] + 2;
    while (*word++) {}
    while (*word != AT_PAGESZ) word += 2;
    return word[1];
}

__attribute__((used)) static _Noreturn void start(long *stack) {
    long count = stack[0] - 1;
    char **arguments = (char **)stack + 2;
    if (count < 1 || equal(*arguments, "-h") || equal(*arguments, "--help")) {
        print(count < 1 ? 2 : 1, HELP);
        finish(count < 1 ? 2 : 0);
    }
    struct input in;
    in.arguments = arguments;
    in.fd = in.next = in.length = 0;
    if (equal(*arguments, "-f") || equal(*arguments, "--file")) {
        if (count != 2) fail(2, "--file takes one file", "");
        in.arguments = 0;
        if (!equal(arguments[1], "-")) in.fd = call(__NR_openat, AT_FDCWD, (long)arguments[1], 0, 0);
        if (in.fd < 0) fail(1, "cannot open ", arguments[1]);
    }
    long flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    long page_size = page_size_from(stack), base = FIRST_PAGE * page_size;
    if (call(__NR_mmap, base, MAX_PAGES * page_size, PROT_READ | PROT_WRITE, flags) != base)
        fail(1, "cannot reserve the addresses of 1048576 pages", "");
    walk(&in, page_size);
    finish(0);
}

__asm__(".text\n"
        ".globl _start\n"
#ifdef __aarch64__
        "_start: mov x0, sp\n"
        "        bl start\n"
#else
        "_start: mov %rsp, %rdi\n"
        "        call start\n"
#endif
);
