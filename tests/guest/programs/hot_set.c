// Usage: hot_set read|write HOT COLD STEPS
// Uses HOT pages all the time, and at each step reads the next of COLD pages. All hold data.
#include "../../programs/common.h"

enum { TOUCHES_PER_STEP = 4000, WORDS = PAGE / 8 };

int main(int count, char **arguments) {
    CHECK(count == 5);
    int writes = !strcmp(arguments[1], "write");
    long hot = atol(arguments[2]), cold = atol(arguments[3]), steps = atol(arguments[4]);
    volatile uint64_t *words = (uint64_t *)map(cold + hot), *hot_words = words + cold * WORDS;
    for (long page = 0; page < cold + hot; page++) words[page * WORDS] = pattern(page, 0);

    uint64_t random = 1, total = 0;
    for (long step = 0; step < steps; step++) {
        CHECK(words[step % cold * WORDS] == pattern(step % cold, 0));
        for (long touch = 0; touch < TOUCHES_PER_STEP; touch++) {
            random = random * 6364136223846793005 + 1;
            long page = (random >> 32) * hot >> 32;
            if (writes) hot_words[page * WORDS + 1]++;
            CHECK(hot_words[page * WORDS] == pattern(cold + page, 0));
        }
    }
    for (long page = 0; page < hot; page++) total += hot_words[page * WORDS + 1];
    CHECK(total == (writes ? (uint64_t)steps * TOUCHES_PER_STEP : 0));
}
