/* The contract of a law: from its indices to log densities and their derivatives, row by row.
   kinds/index.h does the rest. Each formula has its NumPy original in mixreg.families.laws. */

#define PAIR(d, e) ((d) * ((d) + 1) / 2 + (e)) /* for e <= d */

typedef struct {
    /* What the law reads. An index is a row if it may vary, and otherwise a scalar. A row shares
       its memory with the same entry of `first`, so read it before writing that. */
    ptrdiff_t n;
    const vec *index[MOST_INDICES], *y, *size; /* `size` is NULL where all are one */
    double scalar[MOST_INDICES];
    const double *constants;
    int link, wants_second;
    vec *work; /* LAW_WORK rows */
    /* What it writes: the log density without the block's constant, its gradient, and minus its
       Hessian by PAIR, which a law with an expected information may skip unless it is wanted. */
    vec *value, *first[MOST_INDICES], *second[PAIR(MOST_INDICES, 0)];
    /* The expected information of each index is `factor` times `expected`, where NULL is one.
       On entry `expected` is `room`, which may be written, and `factor` is one. */
    vec *room[MOST_INDICES];
    const vec *expected[MOST_INDICES];
    double factor[MOST_INDICES];
} Law;

#define LAW_WORK 6

INLINE vec size_of(const Law *law, ptrdiff_t i) {
    if (law->size) return law->size[i];
    return splat(1.0);
}

/* Compile a loop once for each quantile link, so that it has no branch on the link. */
#define FOR_LINK(law, loop) \
    switch ((law).link) { \
    case LINK_LOGIT: loop(&(law), LINK_LOGIT); break; \
    case LINK_PROBIT: loop(&(law), LINK_PROBIT); break; \
    case LINK_CLOGLOG: loop(&(law), LINK_CLOGLOG); break; \
    default: loop(&(law), LINK_LOGLOG); \
    }
