/* pso-ring without constraints, as plain C that a compiler can vectorise: the practical limit
 * against which the benchmark holds the engine. The library itself never uses it. */
#include <float.h>
#include <math.h>
#include <stdint.h>

#define GAMMA 0x9E3779B97F4A7C15u
#define EACH(i) for (int i = 0; i < PARTICLES; i++)

static inline uint64_t splitmix64(uint64_t seed, uint64_t index) {
    uint64_t z = seed + index * GAMMA;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return z ^ (z >> 31);
}

static inline double high_half(uint64_t bits) { return (double)(int32_t)(bits >> 33) * 0x1p-31; }
static inline double low_half(uint64_t bits) { return high_half(bits << 32); }

/* The best value of one run within [-width, width], which is also the speed limit. */
double run(uint64_t key, long steps, double width, double inertia, double attraction) {
    /* The personal bests have one extra entry at each end, which closes the ring. */
    double x[DIM][PARTICLES], v[DIM][PARTICLES], memory[DIM][PARTICLES + 2], best[PARTICLES + 2];
    uint64_t seed = splitmix64(key, 0);
    for (int d = 0; d < DIM; d++) EACH(i) {
        uint64_t bits = splitmix64(seed, d * PARTICLES + i + 1);
        x[d][i] = memory[d][i + 1] = (2 * high_half(bits) - 1) * width;
        v[d][i] = (2 * low_half(bits) - 1) * width;
    }
    EACH(i) best[i + 1] = DBL_MAX;

    for (long step = 1; step <= steps; step++) {
        double fun[PARTICLES] = {0}, improved[PARTICLES], side[PARTICLES];
        for (int d = 0; d < DIM; d++) EACH(i) {
            fun[i] += x[d][i] * x[d][i];
            if (RASTRIGIN) fun[i] += 10 - 10 * cos(2 * M_PI * x[d][i]);
        }
        EACH(i) {
            improved[i] = fun[i] < best[i + 1];
            best[i + 1] = fmin(fun[i], best[i + 1]);
        }
        best[0] = best[PARTICLES], best[PARTICLES + 1] = best[1];
        EACH(i) side[i] = best[i + 2] < fmin(best[i], best[i + 1]) ? 1 : best[i] < best[i + 1] ? -1 : 0;

        for (int d = 0; d < DIM; d++) {
            double *m = memory[d];
            EACH(i) {
                double now = x[d][i], kept = m[i + 1];
                m[i + 1] = improved[i] > 0 ? now : kept;
            }
            m[0] = m[PARTICLES], m[PARTICLES + 1] = m[1];
        }
        seed = splitmix64(key, step);
        for (int d = 0; d < DIM; d++) EACH(i) {
            uint64_t bits = splitmix64(seed, d * PARTICLES + i + 1);
            double left = memory[d][i], own = memory[d][i + 1], right = memory[d][i + 2];
            double guide = side[i] > 0 ? right : side[i] < 0 ? left : own, from = x[d][i];
            double pull = high_half(bits) * (own - from) + low_half(bits) * (guide - from);
            double speed = fmin(fmax(inertia * v[d][i] + attraction * pull, -width), width);
            double to = from + speed, halfway = (copysign(width, to) + from) / 2, back = -speed / 2;
            x[d][i] = fabs(to) > width ? halfway : to;
            v[d][i] = fabs(to) > width ? back : speed;
        }
    }
    double least = DBL_MAX;
    EACH(i) least = fmin(least, best[i + 1]);
    return least;
}
