// The program faults elsewhere while an asynchronous direct read holds its buffer pinned.
#include "common.h"
#include <linux/aio_abi.h>

int main(void) {
    aio_context_t context = 0;
    NEED(syscall(SYS_io_setup, 1, &context) == 0, "AIO");
    char *pages = map(PAGES);
    struct iocb request = {.aio_fildes = direct_file(PAGES), .aio_lio_opcode = IOCB_CMD_PREAD,
                           .aio_buf = (uintptr_t)pages, .aio_nbytes = SIZE};
    for (int round = 0; round < 4; round++) {
        struct iocb *requests = &request;
        struct io_event event;
        fill_mixed(pages, 100);
        CHECK(syscall(SYS_io_submit, context, 1, &requests) == 1);
        evict_all();
        CHECK(syscall(SYS_io_getevents, context, 1, 1, &event, NULL) == 1 && event.res == SIZE);
        VERIFY(pages, PAGES, 1);
    }
}
