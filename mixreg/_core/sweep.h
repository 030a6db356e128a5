/* The fused sweep: what Cython hands to it, and one entry point per instruction set. */
#ifndef MIXREG_SWEEP_H
#define MIXREG_SWEEP_H

#include <stddef.h>

enum {
    KIND_INDEX,
    KIND_MULTINOMIAL,
    KIND_CHOICE,
    KIND_ITEMS,
    KIND_MIXED,
    KIND_HAZARDS,
    KIND_INTERCEPT
};
enum { LINK_IDENTITY, LINK_LOG, LINK_POWER, LINK_LOGIT, LINK_PROBIT, LINK_CLOGLOG, LINK_LOGLOG };
enum { SIMD_OFF, SIMD_BASELINE, SIMD_AVX2, SIMD_AVX512 };

/* Every law of KIND_INDEX: the name of its function, its indices, how many of those may vary by
   row, and its rows of response. A new law needs a function in laws/ and an entry here. */
#define LAWS(LAW) \
    LAW(gaussian, 2, 1, 1) \
    LAW(poisson, 1, 1, 1) \
    LAW(binomial, 1, 1, 1) \
    LAW(gamma_regression, 2, 1, 1) \
    LAW(inverse_gaussian, 2, 1, 1) \
    LAW(known_dispersion, 1, 1, 1) \
    LAW(counts, 2, 1, 1) \
    LAW(truncated_counts, 2, 1, 1) \
    LAW(inflated_counts, 3, 2, 1) \
    LAW(hurdle_counts, 4, 2, 1) \
    LAW(beta_regression, 2, 2, 3) \
    LAW(beta_shapes, 2, 0, 3) \
    LAW(gamma_shape, 2, 0, 1) \
    LAW(location_scale, 2, 1, 1) \
    LAW(censored, 2, 1, 3) \
    LAW(censored_regression, 2, 1, 2) \
    LAW(student, 3, 1, 1) \
    LAW(ordinal, 3, 3, 1)

#define MOST_INDICES 4
#define MOST_CONSTANTS 4

typedef struct {
    const char *name;
    int n_indices, n_varying, n_responses;
} LawShape;

#define LAW_SHAPE(name, n_indices, n_varying, n_responses) \
    {#name, n_indices, n_varying, n_responses},
static const LawShape LAW_SHAPES[] = {LAWS(LAW_SHAPE)};
#define N_LAWS ((int)(sizeof LAW_SHAPES / sizeof LAW_SHAPES[0]))

typedef void (*Dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                      int *, double *, double *, int *);

/* Rows of numbers. An absent matrix has no values. */
typedef struct {
    const double *values;
    ptrdiff_t n_rows, stride;
} Matrix;

/* base + design' theta[position:], or without a design base + factor * theta[position].
   An index with a negative position is fixed at its base. */
typedef struct {
    Matrix design;
    ptrdiff_t position;
    double base, factor;
} Index;

/* One model with its rows, as in mixreg.families.kernel. An absent array is NULL. */
typedef struct {
    int kind, law, link;
    int outer;         /* whether the curvature is the outer product of the scores */
    ptrdiff_t owner;   /* the one class that has this model, or -1 for all */
    ptrdiff_t summary; /* where its sufficient statistics begin in a class's, or -1 */
    ptrdiff_t n_params, n_counts;
    const ptrdiff_t *slots, *counts;
    Index indices[MOST_INDICES];
    double constants[MOST_CONSTANTS];
    double roughness; /* of a law with a random intercept */
    Matrix response, collapse;
    const double *offset, *size, *constant, *repeats;
    const ptrdiff_t *row_bounds, *unit_bounds;
} Model;

/* Whole units, as in mixreg.data.blocks. A class's log density is the sum over its models. */
typedef struct {
    ptrdiff_t n_units, n_theta, n_summary, n_concomitants, n_models;
    const Model *models;
    Matrix concomitants, log_weights;
    const double *unit_weights, *unit_sizes;
} Block;

/* Where each part begins in one start's statistics, as in mixreg.mixture.statistics. */
typedef struct {
    ptrdiff_t mass, size, gradient, curvature, membership, summary, information;
} Layout;

typedef struct {
    ptrdiff_t n_starts, latent, width;
    const double *params;  /* (starts, latent, theta + concomitants) */
    const double *weights; /* (starts, latent, units), or NULL for the posterior */
    const double *copies;  /* (starts, units), which multiply the units' weights, or NULL */
    double *posterior;     /* (starts, latent, units), or NULL */
    /* (starts, latent, units), or NULL: log densities of further models, which are added to those
       of the block's and then overwritten with the weights that these were given. */
    double *exchanged;
    double *statistics; /* (starts, width) of zeros, or NULL */
    int with_information;
    Layout layout;
    Dgemm dgemm;
} Request;

#if defined(__GNUC__) && !defined(MIXREG_PLAIN_C)
#define MIXREG_VECTORS 1
#if defined(__x86_64__) && !defined(_WIN32)
#define MIXREG_X86 1
#endif
#endif

/* What each instruction set offers. Both return 0, or -1 when memory runs out. */
typedef struct {
    int (*sweep)(const Block *, const Request *);
    int (*normalise)(double *joint, ptrdiff_t latent, ptrdiff_t n, double *log_sum);
} Kernels;

extern const Kernels mixreg_plain, mixreg_baseline, mixreg_avx2, mixreg_avx512;

static inline int mixreg_widest_simd(void) {
#ifdef MIXREG_X86
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return SIMD_AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return SIMD_AVX2;
#endif
#ifdef MIXREG_VECTORS
    return SIMD_BASELINE;
#else
    return SIMD_OFF;
#endif
}

static inline const Kernels *mixreg_kernels(int simd) {
    switch (simd) {
#ifdef MIXREG_X86
    case SIMD_AVX512: return &mixreg_avx512;
    case SIMD_AVX2: return &mixreg_avx2;
#endif
#ifdef MIXREG_VECTORS
    case SIMD_BASELINE: return &mixreg_baseline;
#endif
    default: return &mixreg_plain;
    }
}

static inline int mixreg_sweep(int simd, const Block *block, const Request *request) {
    return mixreg_kernels(simd)->sweep(block, request);
}

static inline int mixreg_normalise(int simd, double *joint, ptrdiff_t latent, ptrdiff_t n,
                                   double *log_sum) {
    return mixreg_kernels(simd)->normalise(joint, latent, n, log_sum);
}

#endif
