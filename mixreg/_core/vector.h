/* A vector of LANES doubles, with the few functions that the sweep needs. */
#include <math.h>
#include <stdint.h>

#define FUNCTION static TARGET
/* exp() is zero below this, which keeps slow subnormal numbers out of the sums. */
#define EXP_FLOOR (-700.0)

#if LANES == 1

#define INLINE static inline
typedef double vec;

INLINE vec splat(double x) { return x; }
INLINE vec where_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
INLINE double total(vec x) { return x; }
INLINE vec vexp(vec x) { return x < EXP_FLOOR ? 0.0 : exp(x); }
INLINE vec vlog(vec x) { return log(x); }
INLINE vec vexpm1(vec x) { return expm1(x); }
INLINE int any_less(vec a, vec b) { return a < b; }
INLINE double lane(vec x, int i) { return (void)i, x; }
INLINE vec load(const double *source) { return *source; }
INLINE void prefetch(const double *source) { (void)source; }

#else

#define INLINE static inline __attribute__((always_inline)) TARGET
typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double x) { return x - (vec){0}; }

INLINE void prefetch(const double *source) { __builtin_prefetch(source, 0, 2); }

INLINE vec load(const double *source) {
    vec x;
    __builtin_memcpy(&x, source, sizeof x);
    return x;
}

INLINE vec where_less(vec a, vec b, vec yes, vec no) {
    bits less = (bits)(a < b);
    return (vec)((less & (bits)yes) | (~less & (bits)no));
}

INLINE int any_less(vec a, vec b) {
    bits less = (bits)(a < b);
    uint64_t any = 0;
    for (int i = 0; i < LANES; i++) any |= less[i];
    return any != 0;
}

INLINE double lane(vec x, int i) { return x[i]; }

INLINE double total(vec x) {
#if LANES == 8
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
#elif LANES == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#else
    return x[0] + x[1];
#endif
}

#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* For x up to 700: x = n log 2 + r, and Taylor's series in |r| <= 0.35, good to 2e-16.
   It returns exp(r) - 1, and writes 2^n. */
INLINE vec reduced_expm1(vec x, vec *power) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    vec shifted = x * 1.4426950408889634 + rounder;
    vec n = shifted - rounder;
    vec r = (x - n * LN2_HIGH) - n * LN2_LOW;
    vec r2 = r * r, r4 = r2 * r2;
    vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    vec high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    *power = (vec)(((bits)shifted + 1023) << 52);
    return r + r2 * (low + r4 * (middle + r4 * high));
}

INLINE vec vexp(vec x) {
    vec power, series = 1.0 + reduced_expm1(x, &power);
    return where_less(x, splat(EXP_FLOOR), splat(0.0), series * power);
}

INLINE vec vexpm1(vec x) {
    vec power, series = reduced_expm1(x, &power);
    return where_less(x, splat(EXP_FLOOR), splat(-1.0), series * power + (power - 1.0));
}

/* For a normal x > 0: x = 2^n m with m in [0.707, 1.414), and log m = 2 atanh((m - 1) / (m + 1)).
 */
INLINE vec vlog(vec x) {
    bits exponent = ((bits)x + 0x00095f619980c433ULL) >> 52; /* n + 1023 */
    vec m = (vec)((bits)x - ((exponent - 1023) << 52));
    vec n = (vec)(exponent | 0x4330000000000000ULL) - (0x1p52 + 1023);
    vec s = (m - 1.0) / (m + 1.0);
    vec z = s * s, z2 = z * z, z4 = z2 * z2;
    vec low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    vec high = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    vec series = 2.0 * s + s * z * (low + z4 * (high + z4 * (2.0 / 19)));
    /* The last term is zero, or NaN for a NaN, which the bit arithmetic would lose. */
    return n * LN2_HIGH + (series + n * LN2_LOW) + (x - x);
}

#endif

INLINE vec vmax(vec a, vec b) { return where_less(a, b, b, a); }
INLINE vec vmin(vec a, vec b) { return where_less(b, a, b, a); }
INLINE vec vabs(vec x) { return vmax(x, -x); }
INLINE vec clip(vec x, double limit) { return vmax(vmin(x, splat(limit)), splat(-limit)); }

/* The second term restores what the addition rounded away. */
INLINE vec vlog1p(vec x) {
    vec sum = 1.0 + x;
    return vlog(sum) + (x - (sum - 1.0)) / sum;
}

INLINE vec vsqrt(vec x) {
    for (int j = 0; j < LANES; j++) ((double *)&x)[j] = sqrt(lane(x, j));
    return x;
}
