// What differs between processors.
#pragma once

// `build` gives the kernel's.
#ifndef PAGE
#define PAGE 4096L
#endif

#ifndef __x86_64__
#define MAP_32BIT 0
#endif

// A system call that touches no memory but its arguments.
static inline __attribute__((always_inline)) long raw_call(long number, long a, long b, long c, long d) {
#ifdef __aarch64__
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c,
                  x3 __asm__("x3") = d, x4 __asm__("x4") = -1, x5 __asm__("x5") = 0;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
#else
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = -1, r9 __asm__("r9") = 0;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
#endif
}

// Copies eight bytes, with one instruction where the processor has that.
static inline void move_word(void *to, const void *from) {
#ifdef __aarch64__
    long word;
    __asm__ volatile("ldr %0, [%1]; str %0, [%2]" : "=&r"(word) : "r"(from), "r"(to) : "memory");
#else
    __asm__ volatile("movsq" : "+S"(from), "+D"(to) : : "memory");
#endif
}
