// The lecture's string on shared pages, with writes to pages 0 and 2. Each reference is made by a
// new process. Without libc it has no other paged memory.
#include "bare.h"

void _start(void) {
    volatile char *pages = (char *)raw_call(SYS_mmap, 0, 8 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    int status = 0;
    for (const char *digit = "70120304230321201701"; *digit && !status; digit++) {
        if (new_process() == 0) {
            volatile char *page = pages + (*digit - '0') * PAGE;
            if (*digit == '0' || *digit == '2') *page = 1;
            else (void)*page;
            raw_call(SYS_exit, 0, 0, 0, 0);
        }
        raw_call(SYS_wait4, -1, (long)&status, 0, 0);
    }
    raw_call(SYS_exit, status != 0, 0, 0, 0);
}
