// pso-ring without constraints, with a thread for each particle: the practical limit against which
// the benchmark holds the engine on a GPU. The library itself never uses it. The compiler is given
// PARTICLES, DIM, WIDTH, INERTIA, ATTRACTION, and the switches GRIEWANK, DOUBLE and ON_CHIP.
#if DOUBLE
typedef double real;
#define COS cos
#define COSPI cospi
#else
typedef float real;
#define COS cosf
#define COSPI cospif
#endif
typedef unsigned long long u64;

// A particle's position and velocity lie in registers, or else in columns as its best does.
#if ON_CHIP
#define OWN(d) (d)
#define EACH(d) _Pragma("unroll") for (int d = 0; d < DIM; d++)
#else
#define OWN(d) ((d) * PARTICLES)
#define EACH(d) _Pragma("unroll 10") for (int d = 0; d < DIM; d++)
#endif
#define BEST(d, i) memory[(d) * PARTICLES + (i)]
#define INLINE static __device__ __forceinline__

INLINE u64 splitmix64(u64 seed, u64 index) {
    u64 z = seed + index * 0x9E3779B97F4A7C15ull;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
    return z ^ (z >> 31);
}

INLINE real unit(u64 bits) { return real((unsigned)bits >> 8) * real(1.0 / (1 << 24)); }

INLINE real objective(const real *x) {
    real sum = 0, product = 1;
    EACH(d) {
        real own = x[OWN(d)];
        if (GRIEWANK) sum += own * own, product *= COS(own * (1 / sqrt(real(d + 1))));
        else sum += own * own + 10 - 10 * COSPI(2 * own);
    }
    return GRIEWANK ? sum / 4000 + 1 - product : sum;
}

INLINE void learn(const real *x, real *memory, real *best, int i, int step) {
    real fun = objective(x);
    if (step == 0 || fun < best[i]) {
        best[i] = fun;
        EACH(d) BEST(d, i) = x[OWN(d)];
    }
}

// Within [-WIDTH, WIDTH], which is also the speed limit. Step 0 draws the first swarm.
INLINE void move(real *x, real *v, const real *memory, const real *best, int run, int i, int step) {
    const real width = WIDTH;
    u64 seed = splitmix64(splitmix64(run, 1), step + 1);
    if (step == 0) {
        EACH(d) {
            u64 bits = splitmix64(seed, d * PARTICLES + i + 1);
            x[OWN(d)] = (2 * unit(bits) - 1) * width;
            v[OWN(d)] = (2 * unit(bits >> 32) - 1) * width;
        }
        return;
    }
    int left = (i + PARTICLES - 1) % PARTICLES, right = (i + 1) % PARTICLES;
    int guide = best[left] < best[i] ? left : i;
    if (best[right] < best[guide]) guide = right;
    EACH(d) {
        u64 bits = splitmix64(seed, d * PARTICLES + i + 1);
        real from = x[OWN(d)];
        real pull = unit(bits) * (BEST(d, i) - from) + unit(bits >> 32) * (BEST(d, guide) - from);
        real speed = real(INERTIA) * v[OWN(d)] + real(ATTRACTION) * pull;
        speed = fmin(fmax(speed, -width), width);
        real to = from + speed;
        bool is_outside = fabs(to) > width;
        x[OWN(d)] = is_outside ? (copysign(width, to) + from) / 2 : to;
        v[OWN(d)] = is_outside ? -speed / 2 : speed;
    }
}

#if ON_CHIP
// One block for each run. Nothing leaves the chip but each particle's best value, at the end.
extern "C" __global__ void __launch_bounds__(PARTICLES) whole_run(real *found, int steps) {
    __shared__ real memory[DIM * PARTICLES], best[PARTICLES];
    real x[DIM], v[DIM];
    int run = blockIdx.x, i = threadIdx.x;
    for (int step = 0; step < steps; step++) {
        move(x, v, memory, best, run, i, step);
        __syncthreads();
        learn(x, memory, best, i, step);
        __syncthreads();
    }
    found[run * PARTICLES + i] = best[i];
}
#else
// A swarm too large for one block. The end of a launch is its barrier.
extern "C" __global__ void move_all(real *__restrict__ x, real *__restrict__ v,
                                    real *__restrict__ memory, real *__restrict__ best, int step) {
    int run = blockIdx.y, i = blockIdx.x * blockDim.x + threadIdx.x;
    u64 first = (u64)run * DIM * PARTICLES;
    if (i < PARTICLES)
        move(x + first + i, v + first + i, memory + first, best + run * PARTICLES, run, i, step);
}

extern "C" __global__ void learn_all(real *__restrict__ x, real *, real *__restrict__ memory,
                                     real *__restrict__ best, int step) {
    int run = blockIdx.y, i = blockIdx.x * blockDim.x + threadIdx.x;
    u64 first = (u64)run * DIM * PARTICLES;
    if (i < PARTICLES) learn(x + first + i, memory + first, best + run * PARTICLES, i, step);
}
#endif
