// MREMAP_DONTUNMAP leaves an empty range behind, which is still paged.
#include "common.h"

int main(void) {
    char *from = fill_mixed(map(PAGES), 1);
    char *to = mremap(from, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);
    NEED(to != MAP_FAILED || errno != EINVAL, "MREMAP_DONTUNMAP");
    VERIFY_ZERO(from, PAGES), VERIFY(to, PAGES, 1);
    check_writes_last(from, 100), check_writes_last(to, 200);
    VERIFY(from, PAGES, 100);
}
