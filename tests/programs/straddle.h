// Arguments for system calls, each across two pages of its own, which are evicted before the call.
#pragma once
#include "common.h"

// `size` bytes, of which the last eight or fewer lie on the second page.
static inline void *across(size_t size) {
    size_t before = size > 8 ? (size - 1) / 8 * 8 : 0;
    return map(2 + before / PAGE) + (before / PAGE + 1) * PAGE - before;
}

#define NEW(type, ...) ((type *)memcpy(across(sizeof(type)), &(type){__VA_ARGS__}, sizeof(type)))

// Its last zero is alone on its page.
static inline char *text(const char *string) { return strcpy(map(2) + PAGE - strlen(string), string); }

static inline long evicted_call(long number, const long *arguments) {
    evict_all();
    const long *a = arguments;
    return syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

#define LONGS(a, b, c, d, e, f, ...) \
    (long[]) { (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f) }
#define CALL(name, ...) evicted_call(SYS_##name, LONGS(__VA_ARGS__, 0, 0, 0, 0, 0, 0))
#define SUCCEEDS(...) CHECK(CALL(__VA_ARGS__) >= 0)
// For calls that a kernel or its file system may lack or forbid.
#define REACHES(...) CHECK(CALL(__VA_ARGS__) >= 0 || errno != EFAULT)
