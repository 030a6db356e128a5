/* A location plus a scale times an error, whose distribution is the link's or Student's.
   The indices are the location, the log of the scale, and any log of the degrees of freedom. */

/* Apply the chain rule from the standardised bounds. `exact` is one where there is a density. */
INLINE void from_bounds(const Law *law, ptrdiff_t i, Interval at, vec low, vec high, vec exact,
                        double by_scale) {
    vec sum = at.lower + at.upper, moment = at.lower * low + at.upper * high;
    vec in_lower = at.lower_lower * low + at.lower_upper * high;
    vec in_upper = at.lower_upper * low + at.upper_upper * high;
    /* Bounded like `by_scale`, or a heavy tail would gain without limit as the scale shrinks. */
    law->value[i] = at.value - exact * vmax(splat(law->scalar[1]), splat(-MAX_EXPONENT));
    law->first[0][i] = -sum * by_scale;
    law->first[1][i] = -moment - exact;
    law->second[PAIR(0, 0)][i] =
        -(at.lower_lower + 2.0 * at.lower_upper + at.upper_upper) * (by_scale * by_scale);
    law->second[PAIR(1, 0)][i] = -(in_lower + in_upper + sum) * by_scale;
    law->second[PAIR(1, 1)][i] = -(in_lower * low + in_upper * high + moment);
}

INLINE Interval at_point(Curve density) {
    const vec zero = splat(0.0);
    return (Interval){density.value, density.first, zero, density.second, zero, zero};
}

INLINE void location_scale_loop(const Law *law, int link) {
    const double by_scale = bounded_exp(-law->scalar[1]);
    for (ptrdiff_t i = 0; i < law->n; i++) {
        vec z = (law->y[i] - law->index[0][i]) * by_scale;
        from_bounds(law, i, at_point(log_link_density(link, z)), z, splat(0.0), splat(1.0),
                    by_scale);
    }
}

FUNCTION void location_scale(Law *out) {
    const Law law = *out;
    FOR_LINK(law, location_scale_loop)
}

/* The rows of the response are the lower bound, the upper bound and the kind of censoring. */
INLINE void censored_loop(const Law *law, int link) {
    const double by_scale = bounded_exp(-law->scalar[1]);
    const vec half = splat(0.5);
    for (ptrdiff_t i = 0; i < law->n; i++) {
        vec low = (law->y[i] - law->index[0][i]) * by_scale, kind = law->y[2 * law->n + i];
        vec high = (law->y[law->n + i] - law->index[0][i]) * by_scale;
        Interval at = at_point(log_link_density(link, low));
        if (any_less(half, kind)) {
            Interval other = between(link, low, high, kind);
            at = (Interval){where_less(kind, half, at.value, other.value),
                            where_less(kind, half, at.lower, other.lower),
                            where_less(kind, half, at.upper, other.upper),
                            where_less(kind, half, at.lower_lower, other.lower_lower),
                            where_less(kind, half, at.lower_upper, other.lower_upper),
                            where_less(kind, half, at.upper_upper, other.upper_upper)};
        }
        from_bounds(law, i, at, low, high, where_less(kind, half, splat(1.0), splat(0.0)),
                    by_scale);
    }
}

FUNCTION void censored(Law *out) {
    const Law law = *out;
    FOR_LINK(law, censored_loop)
}

/* The rows of the response are a value and its side: 1 if the truth is at most that, -1 if it is
   above, and 0 if it is exact. mixreg.families.laws.censored explains the curvature. */
INLINE void censored_regression_loop(const Law *law, int link) {
    const double by_scale = bounded_exp(-law->scalar[1]);
    const vec zero = splat(0.0), half = splat(0.5);
    for (ptrdiff_t i = 0; i < law->n; i++) {
        vec z = (law->y[i] - law->index[0][i]) * by_scale, side = law->y[law->n + i];
        vec is_censored = side * side;
        Curve at = log_link_density(link, z);
        if (link == LINK_CLOGLOG && !any_less(half, side)) /* all three are minus the hazard */
            at = curve_where_less(half, is_censored, (Curve){at.second, at.second, at.second}, at);
        else if (any_less(half, is_censored))
            at = curve_where_less(half, is_censored, either_tail(link, z, side), at);
        from_bounds(law, i, at_point(at), z, zero, 1.0 - is_censored, by_scale);
        law->room[0][i] = vmax(law->second[PAIR(0, 0)][i], zero);
        law->room[1][i] = vmax(law->second[PAIR(1, 1)][i], 2.0 * vmax(-law->first[1][i], zero));
    }
}

FUNCTION void censored_regression(Law *out) {
    const Law law = *out;
    FOR_LINK(law, censored_regression_loop)
}

FUNCTION void student(Law *out) {
    const Law law = *out;
    const double by_scale = bounded_exp(-law.scalar[1]), df = bounded_exp(law.scalar[2]);
    const Curve level = log_rising(splat(0.5), splat(df / 2), stirling_remainder(splat(df / 2)));
    for (ptrdiff_t i = 0; i < law.n; i++) {
        vec z = (law.y[i] - law.index[0][i]) * by_scale, inverse = 1.0 / (df + z * z);
        vec share = z * z * inverse, log = vlog1p(z * z * (1.0 / df)),
            weight = (df + 1.0) * inverse;
        Curve density = {level.value - LOG_ROOT_TWO_PI - 0.5 * (df + 1.0) * log, -weight * z,
                         -weight * (1.0 - 2.0 * share)};
        vec tails = 0.5 * df * log_less_share(share, log);
        vec cross = -df * inverse * z * (share - inverse); /* in z and the log of df */
        from_bounds(&law, i, at_point(density), z, splat(0.0), splat(1.0), by_scale);
        law.first[2][i] = level.first - tails + 0.5 * share;
        law.second[PAIR(2, 0)][i] = cross * by_scale;
        law.second[PAIR(2, 1)][i] = cross * z;
        law.second[PAIR(2, 2)][i] = tails - level.second + 0.5 * share * (1.0 - share - df * share);
    }
}

/* The indices are the predictor and the thresholds below and above the answer. The response is
   the kind of censoring, since the first and last answers have only one threshold. */
INLINE void ordinal_loop(const Law *law, int link) {
    for (ptrdiff_t i = 0; i < law->n; i++) {
        vec eta = law->index[0][i];
        Interval at = between(link, law->index[1][i] - eta, law->index[2][i] - eta, law->y[i]);
        law->value[i] = at.value;
        law->first[0][i] = -(at.lower + at.upper);
        law->first[1][i] = at.lower, law->first[2][i] = at.upper;
        law->second[PAIR(0, 0)][i] = -(at.lower_lower + 2.0 * at.lower_upper + at.upper_upper);
        law->second[PAIR(1, 0)][i] = at.lower_lower + at.lower_upper;
        law->second[PAIR(2, 0)][i] = at.lower_upper + at.upper_upper;
        law->second[PAIR(1, 1)][i] = -at.lower_lower;
        law->second[PAIR(2, 1)][i] = -at.lower_upper;
        law->second[PAIR(2, 2)][i] = -at.upper_upper;
    }
}

FUNCTION void ordinal(Law *out) {
    const Law law = *out;
    FOR_LINK(law, ordinal_loop)
}
