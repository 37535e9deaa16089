// An exiting thread clears its id and releases its robust mutexes, on pages that were evicted or
// are write-protected. The kernel serves no fault for that.
#include "common.h"

#define MUTEXES 12

static char *pages;

static pthread_mutex_t *mutex(int index) { return (pthread_mutex_t *)(pages + index * PAGE); }

static void *die_holding(void *read_again) {
    for (int i = 0; i < MUTEXES; i++) CHECK(pthread_mutex_lock(mutex(i)) == 0);
    evict_all();
    if (read_again) (void)*(volatile int *)mutex(0), (void)*(volatile int *)pthread_self();
    // The C library's own exit would touch the thread's page.
    raw_call(SYS_exit, 0, 0, 0, 0);
    return NULL;
}

int main(void) {
    pthread_mutexattr_t robust;
    CHECK(!pthread_mutexattr_init(&robust) && !pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST));
    pages = map(MUTEXES);
    for (int i = 0; i < MUTEXES; i++) CHECK(pthread_mutex_init(mutex(i), &robust) == 0);
    for (long round = 0; round < 4; round++) {
        join(spawn(die_holding, (void *)(round % 2)));
        for (int i = 0; i < MUTEXES; i++) {
            CHECK(pthread_mutex_trylock(mutex(i)) == EOWNERDEAD);
            CHECK(!pthread_mutex_consistent(mutex(i)) && !pthread_mutex_unlock(mutex(i)));
        }
    }
}
