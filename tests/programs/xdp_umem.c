// An AF_XDP socket, which is bound to nothing, pins evicted pages.
#include "common.h"
#include <linux/if_xdp.h>
#include <sys/socket.h>

int main(void) {
    int xdp = socket(AF_XDP, SOCK_RAW, 0);
    NEED(xdp >= 0, "AF_XDP");
    char *pages = fill_mixed(map(PAGES), 1);
    struct xdp_umem_reg umem = {.addr = (uintptr_t)pages, .len = SIZE, .chunk_size = PAGE};
    flush();
    CHECK(setsockopt(xdp, SOL_XDP, XDP_UMEM_REG, &umem, sizeof umem) == 0);
    flush(), VERIFY(pages, PAGES, 1);
}
