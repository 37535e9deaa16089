// merged_pages madvise|prctl: writes to equal pages that KSM may have merged, and prints whether
// the kernel took them to be mergeable.
#include "common.h"

static long ksm(const char *name) {
    char path[64], text[32] = "";
    snprintf(path, sizeof path, "/sys/kernel/mm/ksm/%s", name);
    int file = open(path, O_RDONLY);
    NEED(read(file, text, sizeof text - 1) > 0, "KSM");
    return close(file), atol(text);
}

int main(int count, char **words) {
    const int set_memory_merge = 67;
    CHECK(count == 2);
    char *pages = map(16), line[512];
    if (!strcmp(words[1], "prctl")) NEED(prctl(set_memory_merge, 1, 0, 0, 0) == 0, "PR_SET_MEMORY_MERGE");
    else NEED(madvise(pages, 16 * PAGE, MADV_MERGEABLE) == 0, "KSM");
    int is_mergeable = 0;
    for (FILE *maps = fopen("/proc/self/smaps", "r"); fgets(line, sizeof line, maps);)
        is_mergeable |= !strncmp(line, "VmFlags:", 8) && strstr(line, " mg ");
    for (int i = 0; i < 16; i++) fill(pages + i * PAGE, 1, 7);
    flush();
    for (int i = 0; i < 16; i++) VERIFY(pages + i * PAGE, 1, 7);
    for (long first = ksm("full_scans"); is_mergeable && ksm("run") == 1 && ksm("full_scans") < first + 4;)
        usleep(10000);
    fill(pages, 16, 100);
    flush();
    VERIFY(pages, 16, 100);
    puts(is_mergeable ? "mergeable" : "not mergeable");
}
