// Faults in one function through two callers, and in code that it has made and named for perf.
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define KEPT __attribute__((noipa, optimize("no-optimize-sibling-calls")))
// Only the frame pointer leads out of such a function, and /proc does not give that.
#define FRAMED __attribute__((noipa, optimize("O0")))

static char *fresh(size_t pages) {
    return mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

KEPT static void touch(volatile char *page) { *page = 1; }

KEPT static void plain_caller(char *pages) {
    for (int page = 0; page < 100; page++) touch(pages + page * PAGE);
}

FRAMED static void framed_caller(char *pages) {
    for (int page = 0; page < 200; page++) touch(pages + page * PAGE);
}

int main(void) {
    plain_caller(fresh(100));
    framed_caller(fresh(200));

#ifdef __aarch64__
    // strb w0, [x0]; ret
    char *code = memcpy(fresh(1), (unsigned[]){0x39000000, 0xd65f03c0}, 8);
    __builtin___clear_cache(code, code + 8);
#else
    // movb $1, (%rdi); ret
    char *code = memcpy(fresh(1), "\xc6\x07\x01\xc3", 4);
#endif
    char *pages = fresh(50), path[64];
    snprintf(path, sizeof path, "/tmp/perf-%d.map", getpid());
    FILE *map = fopen(path, "w");
    if (!map || fprintf(map, "%lx 4 made at run time\n", (unsigned long)code) < 0 || fclose(map)) return 1;
    for (int page = 0; page < 50; page++) ((void (*)(char *))code)(pages + page * PAGE);
    return printf("%s", path) < 0;
}
