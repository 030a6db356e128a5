/* Generalised linear models. The indices are the linear predictor and any log scale.
   constants[0] is the power of a power link. */

/* Write the derivatives in the predictor, given those in a function of it. */
INLINE void through(const Law *law, ptrdiff_t i, Curve curve, vec score, vec expected,
                    vec observed) {
    vec stretch = curve.first * curve.first;
    law->first[0][i] = score * curve.first;
    law->room[0][i] = expected * stretch;
    if (law->wants_second) law->second[0][i] = observed * stretch - score * curve.second;
}

/* Complete the Hessian of a log scale. A coefficient's score is proportional to 1 / scale. */
FUNCTION void cross_scale(const Law *law) {
    for (ptrdiff_t i = 0; law->wants_second && i < law->n; i++) {
        vec expected = splat(law->factor[1]);
        if (law->expected[1]) expected = law->expected[1][i];
        law->second[PAIR(1, 0)][i] = law->first[0][i];
        law->second[PAIR(1, 1)][i] = expected + law->first[1][i];
    }
}

FUNCTION void gaussian(Law *out) {
    const double precision = exp(-out->scalar[1]), level = -LOG_ROOT_TWO_PI - 0.5 * out->scalar[1];
    out->expected[1] = NULL, out->factor[1] = 0.5;
    if (out->link == LINK_IDENTITY) out->expected[0] = out->size, out->factor[0] = precision;
    const Law law = *out;
    for (ptrdiff_t i = 0; law.link == LINK_IDENTITY && i < law.n; i++) {
        vec residual = law.y[i] - law.index[0][i], score = size_of(&law, i) * precision * residual;
        vec half_square = 0.5 * score * residual;
        law.value[i] = level - half_square;
        law.first[0][i] = score;
        law.first[1][i] = half_square - 0.5;
        if (law.wants_second) law.second[0][i] = size_of(&law, i) * precision;
    }
    for (ptrdiff_t i = 0; law.link == LINK_LOG && i < law.n; i++) {
        vec mean = vexp(vmin(law.index[0][i], splat(MAX_LOG_MEAN))), residual = law.y[i] - mean;
        vec weight = size_of(&law, i) * precision, half_square = 0.5 * weight * residual * residual;
        law.value[i] = level - half_square;
        law.first[1][i] = half_square - 0.5;
        through(&law, i, (Curve){mean, mean, mean}, weight * residual, weight, weight);
    }
    cross_scale(&law);
}

INLINE void poisson_loop(const Law *law, int link) {
    for (ptrdiff_t i = 0; i < law->n; i++) {
        Curve curve = log_mean(link, law->constants[0], law->index[0][i]);
        vec mean = vexp(curve.value), y = law->y[i];
        law->value[i] = y * curve.value - mean;
        through(law, i, curve, y - mean, mean, mean);
    }
}

FUNCTION void poisson(Law *out) {
    const Law law = *out;
    if (law.link == LINK_LOG) poisson_loop(&law, LINK_LOG);
    else poisson_loop(&law, law.link);
}

FUNCTION void logit_loop(const Law *shared) {
    const Law law = *shared;
    vec *odds = law.room[0];
    /* Short loops overlap their steps better than one long one. */
    for (ptrdiff_t i = 0; i < law.n; i++) odds[i] = vexp(-vabs(law.index[0][i]));
    for (ptrdiff_t i = 0; i < law.n; i++) law.value[i] = vlog(1.0 + odds[i]);
    for (ptrdiff_t i = 0; i < law.n; i++) {
        vec eta = law.index[0][i], zero = splat(0.0), y = law.y[i], size = size_of(&law, i);
        vec large = 1.0 / (1.0 + odds[i]), small = size * odds[i] * large;
        law.value[i] = eta * where_less(eta, zero, y, y - size) - size * law.value[i];
        law.first[0][i] = where_less(eta, zero, y - small, small - (size - y));
        law.room[0][i] = small * large;
        if (law.wants_second) law.second[0][i] = small * large;
    }
}

INLINE void binomial_loop(const Law *law, int link) {
    for (ptrdiff_t i = 0; i < law->n; i++) {
        vec eta = law->index[0][i], y = law->y[i], size = size_of(law, i);
        Curve yes = lower_tail(link, eta), no = upper_tail(link, eta);
        law->value[i] = y * yes.value + (size - y) * no.value;
        law->first[0][i] = y * yes.first + (size - y) * no.first;
        law->room[0][i] = -size * yes.first * no.first;
        if (law->wants_second) law->second[0][i] = -y * yes.second - (size - y) * no.second;
    }
}

FUNCTION void binomial(Law *out) {
    const Law law = *out;
    if (law.link == LINK_LOGIT) logit_loop(&law);
    else FOR_LINK(law, binomial_loop)
}

/* What a gamma density owes to its shape alone: its level, and the mean and the variance of the
   shape times half the deviance. */
INLINE Curve of_gamma_shape(vec shape) {
    Curve rest = stirling_remainder(shape);
    return (Curve){0.5 * vlog(shape) - LOG_ROOT_TWO_PI - rest.value, 0.5 - shape * rest.first,
                   0.5 + shape * shape * rest.second};
}

#define MAX_EXPONENT 300.0
INLINE double bounded_exp(double x) {
    return exp(x > MAX_EXPONENT ? MAX_EXPONENT : x < -MAX_EXPONENT ? -MAX_EXPONENT : x);
}

/* The response is its log. */
FUNCTION void gamma_regression(Law *out) {
    const Law law = *out;
    const double precision = bounded_exp(-law.scalar[1]);
    Curve own = of_gamma_shape(splat(precision));
    for (ptrdiff_t i = 0; i < law.n; i++) {
        vec shape = size_of(&law, i) * precision;
        if (law.size) own = of_gamma_shape(shape);
        Curve curve = log_mean(law.link, law.constants[0], law.index[0][i]);
        vec log_ratio = vmin(law.y[i] - curve.value, splat(MAX_LOG_MEAN));
        vec excess = vexpm1(log_ratio), deviance = shape * (excess - log_ratio);
        law.value[i] = own.value - deviance;
        law.first[1][i] = deviance - own.first;
        law.room[1][i] = own.second;
        through(&law, i, curve, shape * excess, shape, shape * excess + shape);
    }
    cross_scale(&law);
}

FUNCTION void inverse_gaussian(Law *out) {
    out->expected[1] = NULL, out->factor[1] = 0.5;
    const Law law = *out;
    for (ptrdiff_t i = 0; i < law.n; i++) law.value[i] = splat(-0.5 * law.scalar[1]);
    for (ptrdiff_t i = 0; law.size && i < law.n; i++) law.value[i] += 0.5 * vlog(law.size[i]);
    const double precision = exp(-law.scalar[1]);
    for (ptrdiff_t i = 0; i < law.n; i++) {
        Curve curve = log_mean(law.link, law.constants[0], law.index[0][i]);
        vec weight = size_of(&law, i) * precision, y = law.y[i];
        vec reciprocal = vexp(vmin(-curve.value, splat(MAX_LOG_MEAN))), ratio = y * reciprocal;
        vec half_square = 0.5 * weight * (ratio - 1.0) * (ratio - 1.0) / y;
        vec expected = weight * reciprocal;
        law.value[i] -= half_square;
        law.first[1][i] = half_square - 0.5;
        through(&law, i, curve, expected * (ratio - 1.0), expected, expected * (2.0 * ratio - 1.0));
    }
    cross_scale(&law);
}

/* The negative binomial whose alpha is constants[1]. */
FUNCTION void known_dispersion(Law *out) {
    const Law law = *out;
    const double alpha = law.constants[1];
    for (ptrdiff_t i = 0; i < law.n; i++) {
        Curve curve = log_mean(law.link, law.constants[0], law.index[0][i]);
        vec y = law.y[i], mean = vexp(curve.value), deflation = 1.0 / (1.0 + alpha * mean);
        vec expected = mean * deflation;
        law.value[i] = y * curve.value - (y + 1.0 / alpha) * vlog1p(alpha * mean);
        through(&law, i, curve, (y - mean) * deflation, expected,
                expected * (1.0 + alpha * y) * deflation);
    }
}
