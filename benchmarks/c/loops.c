/* What is timed from C: loops of calls, and loops that find the machine's limits. */
#include <stddef.h>
#include <string.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 8
#define STREAM(place, value) _mm512_stream_pd((double *)(place), value)
#elif defined(__AVX__)
#define LANES 4
#define STREAM(place, value) _mm256_stream_pd((double *)(place), value)
#else
#define LANES 2
#define STREAM(place, value) (*(place) = (value))
#endif

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef void of_position(const double *, double *);
typedef void of_motion(const double *, const double *, const double *, double *);
enum { ROWS = 64, CHAINS = 8 };

/* Calls on ROWS rows in turn. When `chained`, a call's row depends on the last result, so calls cannot overlap. */
void call_repeatedly(void (*kernel)(void), int inputs, int chained, size_t calls, size_t width, const double *motion,
    double *out)
{
    static volatile size_t hidden_zero;
    const size_t zero = hidden_zero;
    const void *watched = chained ? out : motion;
    for (size_t call = 0, row = 0, bits; call < calls; call++, row += 1 + (bits & zero)) {
        const double *q = motion + row % ROWS * width;
        if (inputs == 1) ((of_position *)kernel)(q, out);
        else ((of_motion *)kernel)(q, q + ROWS * width, q + 2 * ROWS * width, out);
        memcpy(&bits, watched, sizeof bits);
    }
}

/* Independent fused multiply-adds, with as many plain additions as `adders` says. Gives the operations done. */
static inline double arithmetic(size_t rounds, int adders, double *sink)
{
    lanes products[CHAINS], sums[CHAINS];
    const lanes factor = *sink + (lanes){0};
    for (int i = 0; i < CHAINS; i++) products[i] = factor + i, sums[i] = factor * i;
    for (size_t round = 0; round < rounds; round++) {
        for (int i = 0; i < CHAINS; i++) products[i] = products[i] * factor + factor;
        for (int i = 0; i < CHAINS; i++) sums[i] = i < adders ? sums[i] + factor : sums[i] * factor + factor;
    }
    for (int i = 0; i < CHAINS; i++) products[0] += products[i] + sums[i];
    for (int i = 0; i < LANES; i++) sink[1] += products[0][i];
    return (double)rounds * LANES * (4 * CHAINS - adders);
}

double multiply_add(size_t rounds, double *sink) { return arithmetic(rounds, 0, sink); }
double multiply_add_and_add(size_t rounds, double *sink) { return arithmetic(rounds, CHAINS, sink); }

/* Each moves `bytes` of an array aligned to 64, once. */
void read_memory(size_t bytes, lanes *memory)
{
    const size_t quarter = bytes / sizeof(lanes) / 4;
    lanes sum = {0};
    for (size_t i = 0; i < quarter; i++) {
        sum += (memory[i] + memory[quarter + i]) + (memory[2 * quarter + i] + memory[3 * quarter + i]);
    }
    memory[0] = sum * 0;
}

void write_memory(size_t bytes, lanes *memory)
{
    for (size_t i = 0; i < bytes / sizeof(lanes); i++) STREAM(memory + i, (lanes){1});
}

void copy_memory(size_t bytes, lanes *memory)
{
    const size_t half = bytes / sizeof(lanes) / 2;
    for (size_t i = 0; i < half; i++) STREAM(memory + half + i, memory[i]);
}
