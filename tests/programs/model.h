// One thread's arena and the model of it, for model.c.
#pragma once
#include "common.h"

#define ARENA_PAGES 96
#define HEAP_PAGES 24

struct page {
    // Which mmap made it; 0 if it is not mapped.
    int mapping;
    int protection, is_wiped_on_fork, is_left_out_of_fork;
    // Whether the kernel is sure to join the pieces that mlock, mprotect or madvise made. It joins only
    // those with one anon_vma, which a mapping gets at its first write. Each piece gets its own in a
    // child, and MREMAP_DONTUNMAP may take it away.
    int stays_whole;
};

// It lies in a private mapping of a file: that is not paged, and a fork copies it.
struct model {
    char bytes[ARENA_PAGES * PAGE], heap_bytes[HEAP_PAGES * PAGE];
    struct page pages[ARENA_PAGES];
    char *arena, *heap;
    long thread, step, heap_pages, tally[PAGES];
    uint64_t random;
    int mappings, is_child;
    const char *operation;
};

struct range {
    long first, count;
};

static uint64_t seed;

#define EXPECT(model, condition) \
    ((condition) ? (void)0 : FAIL("seed %lu, thread %ld, step %ld, %s: line %d failed: %s (%m)\n", seed, \
                                  (model)->thread, (model)->step, (model)->operation, __LINE__, #condition))

static inline long below(struct model *m, long bound) {
    uint64_t value = m->random += 0x9e3779b97f4a7c15;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return (value ^ value >> 31) % bound;
}

static inline struct model *new_model(long thread) {
    int file = memfd_create("model", MFD_CLOEXEC);
    CHECK(ftruncate(file, sizeof(struct model)) == 0);
    struct model *m = mmap(NULL, sizeof *m, READ_WRITE, MAP_PRIVATE, file, 0);
    CHECK(m != MAP_FAILED && close(file) == 0);
    // Far from where the kernel places mappings, so that nobody else takes a hole in it. The
    // arena lies across a page-table boundary.
    m->arena = (char *)0x200000000000 + (thread << 30) - ARENA_PAGES / 2 * PAGE;
    m->thread = thread;
    m->random = pattern(seed, thread) >> 7;
    return m;
}

static inline struct range any_range(struct model *m) {
    long first = below(m, ARENA_PAGES), count = 1 + below(m, below(m, 4) ? 6 : 24);
    return (struct range){first, first + count > ARENA_PAGES ? ARENA_PAGES - first : count};
}

static inline int allows(struct page page, int protection) {
    return page.mapping && (page.protection & protection) == protection;
}

// A range that is mapped and allows `protection`. It may be empty.
static inline struct range mapped_range(struct model *m, int protection) {
    struct range range = any_range(m);
    long count = 0;
    while (count < range.count && allows(m->pages[range.first + count], protection)) count++;
    return (struct range){range.first, count};
}

static inline char *real(struct model *m, struct range range) { return m->arena + range.first * PAGE; }
static inline char *ideal(struct model *m, struct range range) { return m->bytes + range.first * PAGE; }
static inline long length(struct range range) { return range.count * PAGE; }

#define EACH_PAGE(page, m, range) \
    for (struct page *page = (m)->pages + (range).first; page < (m)->pages + (range).first + (range).count; page++)

static inline void reset(struct model *m, struct range range, struct page state) {
    EACH_PAGE(page, m, range) *page = state;
    memset(ideal(m, range), 0, length(range));
}

static inline void same_bytes(struct model *m, const char *found, const char *expected, long count) {
    char copy[PAGE];
    // Through a copy, so that a report shows the bytes that were compared.
    for (long done = 0; done < count; done += PAGE) {
        long part = count - done < PAGE ? count - done : PAGE, i = 0;
        if (!memcmp(memcpy(copy, found + done, part), expected + done, part)) continue;
        while (copy[i] == expected[done + i]) i++;
        FAIL("seed %lu, thread %ld%s, step %ld, %s: WRONG: %p holds %#hhx, not %#hhx\n", seed, m->thread,
             m->is_child ? " in a child" : "", m->step, m->operation, found + done + i, copy[i], expected[done + i]);
    }
}

static inline void check_everything(struct model *m) {
    for (long i = 0; i < ARENA_PAGES; i++)
        if (allows(m->pages[i], PROT_READ)) same_bytes(m, m->arena + i * PAGE, m->bytes + i * PAGE, PAGE);
    same_bytes(m, m->heap, m->heap_bytes, m->heap_pages * PAGE);
}
