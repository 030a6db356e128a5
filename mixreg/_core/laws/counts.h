/* Counts with a log link. The last index is the dispersion, which a Poisson law holds fixed.
   constants[0] says which law it is, constants[1] is its power, and constants[2] its unit. */

enum { POISSON_COUNTS, NEGATIVE_BINOMIAL_COUNTS, GENERALIZED_POISSON_COUNTS };

/* The log of y! times a probability, with derivatives in the log mean m and the dispersion a. */
typedef struct {
    vec value, m, a, mm, ma, aa;
} Count;

/* Write `log_rising` of each count to the first three rows of work. A class has one shape. */
FUNCTION void tabulate_rising(const Law *law, double shape) {
    const ptrdiff_t n = law->n;
    const Curve at_shape = stirling_remainder(splat(shape));
    vec *out = law->work, *table = law->work + 3 * n, top = splat(0.0), counts = top;
    double largest = 0.0;
    for (ptrdiff_t i = 0; i < n; i++) top = vmax(top, law->y[i]);
    for (int j = 0; j < LANES; j++) {
        largest = fmax(largest, lane(top, j));
        ((double *)&counts)[j] = j;
    }
    const int pays = largest < 0.7 * n * LANES;
    const ptrdiff_t length = pays ? (ptrdiff_t)(largest + 0.5) / LANES + 1 : n;
    if (!pays || length > n) table = out;
    for (ptrdiff_t i = 0; i < (table == out ? n : length); i++) {
        vec y = counts + (double)(i * LANES);
        if (table == out) y = law->y[i];
        Curve rising = log_rising(y, splat(shape), at_shape);
        table[i] = rising.value, table[n + i] = rising.first, table[2 * n + i] = rising.second;
    }
    for (ptrdiff_t i = 0, width = n * LANES; table != out && i < width; i++) {
        const double y = ((const double *)law->y)[i];
        const double *entry = (const double *)table + (y > 0 ? (ptrdiff_t)(y + 0.5) : 0);
        for (int j = 0; j < 3; j++) ((double *)out)[j * width + i] = entry[j * width];
    }
}

INLINE Count negative_binomial(vec y, vec eta, vec shape, double tilt, Curve rising) {
    /* First in m and the log shape s, which is tilt m - a. Nothing cancels as alpha goes to zero.
     */
    vec mean = vexp(eta), inverse = 1.0 / (mean + shape), share = mean * inverse,
        rest = shape * inverse;
    vec log_ratio = vlog1p(mean / shape), level = shape * log_less_share(share, log_ratio);
    vec m = (y - mean) * rest, s = rising.first - level + y * share, ms = m * share;
    vec mm = -shape * share - ms, ss = rising.second - level + share * (shape * share - y * rest);
    return (Count){rising.value + y * eta - (y + shape) * log_ratio,
                   m + tilt * s,
                   -s,
                   mm + tilt * (2.0 * ms + tilt * ss),
                   -(ms + tilt * ss),
                   ss};
}

INLINE Count generalized_poisson(vec y, vec eta, double dispersion, double tilt, double unit) {
    /* First in m and the excess e of the ratio of standard deviations. */
    vec mean = vexp(eta), gain = unit * (tilt ? vexp(clip(tilt * eta, 600.0)) : splat(1.0));
    vec excess = gain * dispersion, ratio = 1.0 + excess, sum = mean + excess * y;
    vec by_sum = 1.0 / sum, by_ratio = 1.0 / ratio, part = mean * by_sum,
        gap = (y - mean) * by_ratio;
    vec e = (y - 1.0) * y * by_sum - (y + gap) * by_ratio;
    vec me = mean * by_ratio * by_ratio - (y - 1.0) * y * part * by_sum;
    vec ee = (y + 2.0 * gap) * by_ratio * by_ratio - (y - 1.0) * y * y * by_sum * by_sum;
    vec mm = (y - 1.0) * part * (1.0 - part) - mean * by_ratio, moved = tilt * excess;
    vec value = eta + (y - 1.0) * vlog(sum) - y * vlog(ratio) - sum * by_ratio;
    value = where_less(splat(0.0), vmin(sum, ratio - 0.25), value, splat(IMPOSSIBLE));
    return (Count){value,
                   1.0 + (y - 1.0) * part - mean * by_ratio + e * moved,
                   e * gain,
                   mm + moved * (2.0 * me + moved * ee + tilt * e),
                   gain * (me + moved * ee + tilt * e),
                   gain * gain * ee};
}

typedef struct {
    int which;
    double dispersion, power, unit, shape;
} CountLaw;

INLINE double shape_of(double dispersion) {
    return exp(-(dispersion > MAX_LOG_MEAN    ? MAX_LOG_MEAN
                 : dispersion < -MAX_LOG_MEAN ? -MAX_LOG_MEAN
                                              : dispersion));
}

FUNCTION CountLaw count_law(const Law *law, double dispersion) {
    const CountLaw own = {(int)law->constants[0], dispersion, law->constants[1], law->constants[2],
                          shape_of(dispersion)};
    if (own.which == NEGATIVE_BINOMIAL_COUNTS && own.power == 2.0) tabulate_rising(law, own.shape);
    return own;
}

/* The law at the response of row i, or at zero. */
INLINE Count count_at(const Law *law, const CountLaw *own, ptrdiff_t i, int at_zero) {
    const vec zero = splat(0.0), y = law->y[i] * (double)!at_zero;
    const vec eta = vmin(law->index[0][i], splat(MAX_LOG_MEAN));
    if (own->which == POISSON_COUNTS) {
        vec mean = vexp(eta);
        return (Count){y * eta - mean, y - mean, zero, -mean, zero, zero};
    }
    if (own->which == GENERALIZED_POISSON_COUNTS)
        return generalized_poisson(y, eta, own->dispersion, own->power - 1.0, own->unit);
    const double tilt = 2.0 - own->power;
    const vec *table = law->work + i;
    vec shape = tilt ? vexp(clip(tilt * law->index[0][i] - own->dispersion, MAX_LOG_MEAN))
                     : splat(own->shape);
    Curve rising = {zero, zero, zero};
    if (!at_zero && tilt) rising = log_rising(y, shape, stirling_remainder(shape));
    else if (!at_zero) rising = (Curve){table[0], table[law->n], table[2 * law->n]};
    return negative_binomial(y, eta, shape, tilt, rising);
}

INLINE void write_count(const Law *law, ptrdiff_t i, Count count) {
    law->value[i] = count.value;
    law->first[0][i] = count.m, law->first[1][i] = count.a;
    law->second[PAIR(0, 0)][i] = -count.mm;
    law->second[PAIR(1, 0)][i] = -count.ma;
    law->second[PAIR(1, 1)][i] = -count.aa;
}

FUNCTION void counts(Law *out) {
    const Law law = *out;
    const CountLaw own = count_law(&law, law.scalar[1]);
    for (ptrdiff_t i = 0; i < law.n; i++) write_count(&law, i, count_at(&law, &own, i, 0));
}

/* The log of the probability of a count above zero, from that of a zero. */
INLINE Count above_zero(Count zero) {
    vec seen = -vexpm1(vmin(zero.value, splat(0.0))), odds = (1.0 - seen) / seen;
    vec m = odds * zero.m, a = odds * zero.a;
    return (Count){where_less(splat(1e-250), seen, vlog(seen), splat(IMPOSSIBLE)),
                   -m,
                   -a,
                   -(odds * zero.mm + m * (zero.m + m)),
                   -(odds * zero.ma + m * (zero.a + a)),
                   -(odds * zero.aa + a * (zero.a + a))};
}

INLINE Count truncated_at(const Law *law, const CountLaw *own, ptrdiff_t i) {
    const Count c = count_at(law, own, i, 0), seen = above_zero(count_at(law, own, i, 1));
    return (Count){
        where_less(splat(IMPOSSIBLE), seen.value, c.value - seen.value, splat(IMPOSSIBLE)),
        c.m - seen.m,
        c.a - seen.a,
        c.mm - seen.mm,
        c.ma - seen.ma,
        c.aa - seen.aa};
}

/* Only counts above zero are seen. */
FUNCTION void truncated_counts(Law *out) {
    const Law law = *out;
    const CountLaw own = count_law(&law, law.scalar[1]);
    for (ptrdiff_t i = 0; i < law.n; i++) write_count(&law, i, truncated_at(&law, &own, i));
}

INLINE Count count_where_zero(vec y, Count yes, Count no) {
    const vec half = splat(0.5);
    return (Count){where_less(y, half, yes.value, no.value), where_less(y, half, yes.m, no.m),
                   where_less(y, half, yes.a, no.a),         where_less(y, half, yes.mm, no.mm),
                   where_less(y, half, yes.ma, no.ma),       where_less(y, half, yes.aa, no.aa)};
}

/* A zero is as likely as under a second law, and any other count is from the truncated first. The
   indices are the two log means, the second law's dispersion, and the first's. constants[3] says
   which law the second is; its power is two. */
FUNCTION void hurdle_counts(Law *out) {
    const Law law = *out;
    const CountLaw own = count_law(&law, law.scalar[3]);
    const CountLaw of_zeros = {(int)law.constants[3], law.scalar[2], 2.0, 0.0,
                               shape_of(law.scalar[2])};
    Law side = law;
    side.index[0] = law.index[1];
    for (ptrdiff_t i = 0; i < law.n; i++) {
        const vec none = splat(0.0), y = law.y[i];
        const Count zero = count_at(&side, &of_zeros, i, 1);
        const Count h = count_where_zero(y, zero, above_zero(zero));
        const Count c = count_where_zero(y, (Count){none, none, none, none, none, none},
                                         truncated_at(&law, &own, i));
        law.value[i] = vmax(h.value + c.value, splat(IMPOSSIBLE));
        law.first[0][i] = c.m, law.first[1][i] = h.m, law.first[2][i] = h.a, law.first[3][i] = c.a;
        law.second[PAIR(0, 0)][i] = -c.mm;
        law.second[PAIR(3, 0)][i] = -c.ma;
        law.second[PAIR(3, 3)][i] = -c.aa;
        law.second[PAIR(1, 1)][i] = -h.mm;
        law.second[PAIR(2, 1)][i] = -h.ma;
        law.second[PAIR(2, 2)][i] = -h.aa;
        law.second[PAIR(1, 0)][i] = law.second[PAIR(2, 0)][i] = none;
        law.second[PAIR(3, 1)][i] = law.second[PAIR(3, 2)][i] = none;
    }
}

/* The second index gives the probability of a zero that does not come from the law. The
   derivatives are the mean of those of the two sources, plus the variance of their scores. */
FUNCTION void inflated_counts(Law *out) {
    const Law law = *out;
    const CountLaw own = count_law(&law, law.scalar[2]);
    for (ptrdiff_t i = 0; i < law.n; i++) {
        const vec zero = splat(0.0), side = law.index[1][i];
        Count c = count_at(&law, &own, i, 0);
        Curve extra, rest;
        if (law.link == LINK_LOGIT)
            extra = lower_tail(LINK_LOGIT, side), rest = upper_tail(LINK_LOGIT, side);
        else extra = lower_tail(LINK_PROBIT, side), rest = upper_tail(LINK_PROBIT, side);
        vec counted = c.value + rest.value;
        vec inflated = where_less(law.y[i], splat(0.5), extra.value, splat(2 * IMPOSSIBLE));
        vec odds = vexp(-vabs(counted - inflated)), large = 1.0 / (1.0 + odds),
            small = odds * large;
        vec from_law = where_less(counted - inflated, zero, small, large);
        vec other = where_less(counted - inflated, zero, large, small);
        vec both = small * large, gap = rest.first - extra.first;
        law.value[i] = vmax(counted, inflated) + vlog(1.0 + odds);
        law.first[0][i] = from_law * c.m;
        law.first[1][i] = from_law * rest.first + other * extra.first;
        law.first[2][i] = from_law * c.a;
        law.second[PAIR(0, 0)][i] = -(both * c.m * c.m + from_law * c.mm);
        law.second[PAIR(1, 0)][i] = -both * gap * c.m;
        law.second[PAIR(1, 1)][i] =
            -(both * gap * gap + from_law * rest.second + other * extra.second);
        law.second[PAIR(2, 0)][i] = -(both * c.a * c.m + from_law * c.ma);
        law.second[PAIR(2, 1)][i] = -both * c.a * gap;
        law.second[PAIR(2, 2)][i] = -(both * c.a * c.a + from_law * c.aa);
    }
}
