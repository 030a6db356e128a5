/* The beta and gamma distributions, in forms that keep their digits however narrow a class is. */

/* The log density with its gradient in the logs of the shapes a and b, the gradient's sum, the
   Hessian's row sums, their sum, and its corner. */
typedef struct {
    vec value, da, db, dn, ra, rb, rn, dab;
} Beta;

/* The rows of the response are y, log y and log(1 - y). */
INLINE Beta beta_at(const Law *law, ptrdiff_t i, vec log_mean, vec log_rest, vec log_precision) {
    const vec y = law->y[i], log_y = law->y[law->n + i], log_other = law->y[2 * law->n + i];
    const vec a = vexp(vmax(log_mean + log_precision, splat(-MAX_LOG_MEAN)));
    const vec b = vexp(vmax(log_rest + log_precision, splat(-MAX_LOG_MEAN))), n = a + b;
    const Curve in_a = stirling_remainder(a), in_b = stirling_remainder(b),
                in_n = stirling_remainder(n);
    const vec by_a = 1.0 / a, by_b = 1.0 / b, by_n = 1.0 / n, half = splat(-0.5);
    vec gap = y * b - (1.0 - y) * a, u = gap * by_a, v = -gap * by_b;
    vec log_a = where_less(half, u, vlog1p(vmax(u, half)), log_y - log_mean);
    vec log_b = where_less(half, v, vlog1p(vmax(v, half)), log_other - log_rest);
    vec both = a * (log_a - u) + b * (log_b - v);
    /* The digamma and trigamma functions, less their leading terms. */
    vec psi_a = in_a.first - 0.5 * by_a, psi_b = in_b.first - 0.5 * by_b,
        psi_n = in_n.first - 0.5 * by_n;
    vec tri_a = a * in_a.second + 0.5 * by_a, tri_b = b * in_b.second + 0.5 * by_b;
    vec tri_n = n * in_n.second + 0.5 * by_n;
    vec da = a * (log_a + psi_n - psi_a), db = b * (log_b + psi_n - psi_b);
    vec dn = both + (n * psi_n - a * psi_a - b * psi_b);
    vec level = in_n.value - in_a.value - in_b.value + 0.5 * (log_mean + log_rest + log_precision);
    return (Beta){both + level - LOG_ROOT_TWO_PI - log_y - log_other,
                  da,
                  db,
                  dn,
                  da + a * (tri_n - tri_a),
                  db + b * (tri_n - tri_b),
                  dn + (n * tri_n - a * tri_a - b * tri_b),
                  a * b * by_n * (1.0 + tri_n)};
}

/* The indices are the predictors of the mean and of the log precision. */
FUNCTION void beta_regression(Law *out) {
    const Law law = *out;
    for (ptrdiff_t i = 0; i < law.n; i++) {
        Curve mean, rest;
        if (law.link == LINK_LOGIT)
            mean = lower_tail(LINK_LOGIT, law.index[0][i]),
            rest = upper_tail(LINK_LOGIT, law.index[0][i]);
        else
            mean = lower_tail(law.link, law.index[0][i]),
            rest = upper_tail(law.link, law.index[0][i]);
        Beta at =
            beta_at(&law, i, mean.value, rest.value, vmin(law.index[1][i], splat(MAX_LOG_MEAN)));
        vec u = mean.first, v = rest.first;
        law.value[i] = at.value;
        law.first[0][i] = at.da * u + at.db * v;
        law.first[1][i] = at.dn;
        law.second[PAIR(0, 0)][i] = at.dab * (u - v) * (u - v) - at.ra * u * u - at.rb * v * v
                                    - at.da * mean.second - at.db * rest.second;
        law.second[PAIR(1, 0)][i] = -(at.ra * u + at.rb * v);
        law.second[PAIR(1, 1)][i] = -at.rn;
    }
}

/* The indices are the logs of the two shapes. */
FUNCTION void beta_shapes(Law *out) {
    const Law law = *out;
    const double log_a = law.scalar[0], log_b = law.scalar[1];
    const double log_sum = fmax(log_a, log_b) + log1p(exp(-fabs(log_a - log_b)));
    for (ptrdiff_t i = 0; i < law.n; i++) {
        Beta at = beta_at(&law, i, splat(log_a - log_sum), splat(log_b - log_sum),
                          splat(fmin(log_sum, MAX_LOG_MEAN)));
        law.value[i] = at.value;
        law.first[0][i] = at.da, law.first[1][i] = at.db;
        law.second[PAIR(0, 0)][i] = at.dab - at.ra;
        law.second[PAIR(1, 0)][i] = -at.dab;
        law.second[PAIR(1, 1)][i] = at.dab - at.rb;
    }
}

/* The indices are the logs of the shape and of the scale, and the response is its log. */
FUNCTION void gamma_shape(Law *out) {
    const Law law = *out;
    const double shape = bounded_exp(law.scalar[0]), log_mean = law.scalar[0] + law.scalar[1];
    const Curve own = of_gamma_shape(splat(shape));
    for (ptrdiff_t i = 0; i < law.n; i++) {
        vec log_ratio = vmin(law.y[i] - log_mean, splat(MAX_LOG_MEAN)),
            excess = shape * vexpm1(log_ratio);
        vec deviance = excess - shape * log_ratio, score = shape * log_ratio + own.first;
        law.value[i] = own.value - deviance;
        law.first[0][i] = score, law.first[1][i] = excess;
        law.second[PAIR(0, 0)][i] = shape + own.second - score;
        law.second[PAIR(1, 0)][i] = splat(shape);
        law.second[PAIR(1, 1)][i] = excess + shape;
    }
}
