// System V shared memory is attached over a paged range.
#include "common.h"
#include <sys/shm.h>

int main(void) {
    int segment = shmget(IPC_PRIVATE, 8 * PAGE, 0600);
    NEED(segment >= 0, "System V shared memory");
    char *view = shmat(segment, NULL, 0), *pages = map(PAGES);
    CHECK(shmctl(segment, IPC_RMID, NULL) == 0);
    fill(view, 8, 100);
    CHECK(shmat(segment, fill_mixed(pages, 1) + 2 * PAGE, SHM_REMAP) == pages + 2 * PAGE);
    evict_all();
    VERIFY(pages, 2, 1), VERIFY(pages + 2 * PAGE, 8, 100), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);
    CHECK(shmdt(pages + 2 * PAGE) == 0);
    VERIFY_ZERO(map_with(pages + 2 * PAGE, 8, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE), 8);
}
