// At an exec the kernel releases a shared robust mutex, after a private one that was evicted.
#include "common.h"

int main(int count, char **words) {
    if (count > 1) return 0;
    pthread_mutex_t *own = (pthread_mutex_t *)map(1);
    pthread_mutex_t *shared = (pthread_mutex_t *)map_with(NULL, 1, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind), pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    CHECK(pthread_mutex_init(own, &kind) == 0 && pthread_mutex_init(shared, &kind) == 0);
    pid_t child = checked_fork();
    if (!child) {
        CHECK(pthread_mutex_lock(shared) == 0 && pthread_mutex_lock(own) == 0);
        flush();
        CHECK(execl("/proc/self/exe", words[0], "again", NULL) == 0);
    }
    REAP(child);
    CHECK(pthread_mutex_trylock(shared) == EOWNERDEAD);
}
