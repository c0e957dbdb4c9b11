/* Seeded absurd calls, for the sanitisers. Whatever it is fed, the current must be finite and within bounds.
 *
 * Its argument is the cell's current limit. It prints how many calls gave a current.
 */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "charger.h"

static unsigned long long seed = 1;

static float uniform(void) {
    seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return (float)(seed >> 40) / 16777216.0f;
}

static float spoilt(float usual, float chance) {
    const float wild[] = {NAN, INFINITY, -INFINITY, FLT_MAX, -FLT_MAX, FLT_MIN, 0, -usual, 1e3f * usual};
    if (uniform() > chance) return usual;
    return uniform() < 0.7f ? wild[(int)(9 * uniform())] : usual * expf(4 * uniform() - 2);
}

int main(int count, char **arguments) {
    float most = count > 1 ? (float)atof(arguments[1]) : 0;
    unsigned char saved[SPMET_SAVED_BYTES] = {0};
    long flowed = 0;
    for (int charge = 0; charge < 400; charge++) {
        spmet_charger *c = malloc(sizeof *c);
        spmet_estimates estimates;
        float chance = 0.3f * powf(uniform(), 4), current = 0, voltage = 3.3f;
        spmet_start(c, spoilt(1800, chance), spoilt(0.8f, chance));
        spmet_set_health(c, spoilt(0.9f, 0.5f));
        spmet_set_max_current(c, spoilt(most, 0.5f));
        spmet_set_reserve(c, spoilt(0.5f, 0.5f), spoilt(600, 0.5f));
        if (uniform() < 0.3f) saved[(int)(SPMET_SAVED_BYTES * uniform())] ^= 0x80;
        spmet_restore(c, saved);
        for (int step = 0; step < 100; step++) {
            float read = spoilt(voltage + 0.02f * current, chance), temperature = spoilt(298 + uniform(), chance);
            spmet_set_gauge(c, spoilt(charge % 2 ? NAN : 0.3f, chance));
            current = spmet_step(c, spoilt(current, chance), read, temperature, spoilt(10, chance));
            if (!(current >= 0 && current <= most) || (current > 0 && !(isfinite(read) && isfinite(temperature))))
                return printf("charge %d, step %d: %g A\n", charge, step, (double)current), 1;
            flowed += current > 0;
            voltage += 0.002f * current * uniform();
            spmet_notice(c);
            spmet_estimate(c, &estimates);
        }
        spmet_save(c, saved);
        free(c);
    }
    printf("%ld\n", flowed);
    return 0;
}
