// A thread waits for a priority-inheriting mutex whose page is evicted, and is sent a signal.
#include "common.h"

static atomic_int signals;

static void count(int, siginfo_t *, void *) { signals++; }

static void *lock(void *mutex) {
    CHECK(pthread_mutex_lock(mutex) == 0 && pthread_mutex_unlock(mutex) == 0);
    return NULL;
}

int main(void) {
    pthread_mutex_t *mutex = (pthread_mutex_t *)map(1);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind), pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT);
    CHECK(pthread_mutex_init(mutex, &kind) == 0 && pthread_mutex_lock(mutex) == 0);
    handle(SIGUSR1, count, 0);
    pthread_t waiter = spawn(lock, mutex);
    // The kernel sets the top bit of the word when a thread waits.
    while (*(volatile int *)mutex >= 0) sched_yield();
    for (int round = 1; round <= 3; round++) {
        flush(), pthread_kill(waiter, SIGUSR1);
        while (signals < round) sched_yield();
    }
    flush();
    CHECK(pthread_mutex_unlock(mutex) == 0);
    join(waiter);
}
