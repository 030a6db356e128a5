/* Links and gamma functions on vectors, as in mixreg.families.links and laws.stirling. */

#define LOG_ROOT_TWO_PI 0.9189385332046727
#define MAX_LOG_MEAN 115.0
/* Stands for the log of zero, since a weight of zero times infinity would be NaN. */
#define IMPOSSIBLE (-1e300)

/* A function's value and its first two derivatives. */
typedef struct {
    vec value, first, second;
} Curve;

/* The log of the mean under a log or power link. Outside its domain it stays flat at a bound. */
INLINE Curve log_mean(int link, double power, vec eta) {
    const vec zero = splat(0.0), bound = splat(MAX_LOG_MEAN);
    if (link == LINK_LOG) return (Curve){vmin(eta, bound), splat(1.0), zero};
    const double root = link == LINK_IDENTITY ? 1.0 : 1.0 / power;
    vec value = root * vlog(vmax(vabs(eta), splat(1e-300))), inverse = 1.0 / eta;
    if (root != 2.0) value = where_less(eta, zero, -bound, value);
    inverse = where_less(vabs(value), bound, inverse, zero);
    return (Curve){clip(value, MAX_LOG_MEAN), root * inverse, -root * inverse * inverse};
}

/* The normal upper tail over the density, for x >= 0. The polynomial in (x - 5) / (x + 5) is the
   Chebyshev fit to that ratio times 1 + x, whose error is below 1e-16. */
INLINE vec mills_ratio(vec x) {
    static const double c[] = {
        1.1568486282918946,      -0.2294875382521129,    0.07778159886873764,
        0.02507217930161715,     -0.06617760077909461,   0.06150504584074597,
        -0.03802659218586716,    0.016348231274349995,   -0.0042012903289861386,
        1.9530682704042314e-05,  0.00045704392266072,    -0.00013437445842160464,
        -2.4805835828998953e-05, 2.2710081536644496e-05, -1.7633721137504215e-07,
        -3.2780889332747656e-06, 3.2054886338682205e-07, 4.92889412763629e-07,
        -6.589393318333421e-08,  -7.821049220473805e-08, 9.094218432472913e-09,
        1.1281645525139734e-08,  -7.077031841982677e-10, -9.99802240829343e-10};
    vec inverse = 1.0 / ((x + 5.0) * (x + 1.0)), t = (x - 5.0) * (x + 1.0) * inverse;
    vec t2 = t * t, t4 = t2 * t2, sum = splat(0.0);
    for (int j = 20; j >= 0; j -= 4)
        sum = sum * t4 + ((c[j] + c[j + 1] * t) + t2 * (c[j + 2] + c[j + 3] * t));
    return sum * (x + 5.0) * inverse;
}

/* The log of the distribution function of a quantile link. */
INLINE Curve lower_tail(int link, vec x) {
    const vec zero = splat(0.0);
    if (link == LINK_LOGIT) {
        vec odds = vexp(-vabs(x)), large = 1.0 / (1.0 + odds), small = odds * large;
        return (Curve){vmin(x, zero) - vlog1p(odds), where_less(x, zero, large, small),
                       -small * large};
    }
    if (link == LINK_PROBIT) {
        vec log_density = -0.5 * x * x - LOG_ROOT_TWO_PI, density = vexp(log_density);
        vec ratio = mills_ratio(vabs(x)), tail = density * ratio;
        vec argument = where_less(x, zero, ratio, 1.0 - tail), inverse = 1.0 / argument;
        vec rest = where_less(x, zero, log_density, (1.0 - argument) - tail);
        vec first = where_less(x, zero, inverse, density * inverse);
        return (Curve){vlog(argument) + rest, first, -first * (x + first)};
    }
    if (link == LINK_LOGLOG) {
        vec hazard = vexp(vmin(-x, splat(MAX_LOG_MEAN)));
        return (Curve){-hazard, hazard, -hazard};
    }
    vec bounded = clip(x, MAX_LOG_MEAN), hazard = vexp(bounded), mean = -vexpm1(-hazard);
    vec first = hazard * vexp(-hazard) / mean;
    return (Curve){vlog(mean) + vmin(x - bounded, zero), first, first * (1.0 - hazard - first)};
}

INLINE Curve upper_tail(int link, vec x) {
    const int mirror = link == LINK_CLOGLOG  ? LINK_LOGLOG
                       : link == LINK_LOGLOG ? LINK_CLOGLOG
                                             : link;
    Curve tail = lower_tail(mirror, -x);
    return (Curve){tail.value, -tail.first, tail.second};
}

INLINE Curve curve_where_less(vec a, vec b, Curve yes, Curve no) {
    return (Curve){where_less(a, b, yes.value, no.value), where_less(a, b, yes.first, no.first),
                   where_less(a, b, yes.second, no.second)};
}

/* The lower tail where `sign` is 1, and the upper where it is -1. */
INLINE Curve either_tail(int link, vec x, vec sign) {
    if (link == LINK_CLOGLOG || link == LINK_LOGLOG)
        return curve_where_less(sign, splat(0.0), upper_tail(link, x), lower_tail(link, x));
    Curve tail = lower_tail(link, sign * x);
    return (Curve){tail.value, sign * tail.first, tail.second};
}

/* The log of the link's density. */
INLINE Curve log_link_density(int link, vec x) {
    if (link == LINK_PROBIT) return (Curve){-0.5 * x * x - LOG_ROOT_TWO_PI, -x, splat(-1.0)};
    if (link == LINK_LOGIT) {
        Curve tail = lower_tail(link, x);
        return (Curve){2.0 * tail.value - x, 2.0 * tail.first - 1.0, 2.0 * tail.second};
    }
    const double sign = link == LINK_CLOGLOG ? 1.0 : -1.0;
    vec log_hazard = vmin(sign * x, splat(MAX_LOG_MEAN)), hazard = vexp(log_hazard);
    return (Curve){log_hazard - hazard, sign * (1.0 - hazard), -hazard};
}

/* The log probability between two bounds, with its derivatives in each and in both. */
typedef struct {
    vec value, lower, upper, lower_lower, lower_upper, upper_upper;
} Interval;

enum { EXACT, LEFT, RIGHT, INTERVAL }; /* as in mixreg.families.kernel */

/* A LEFT row has only an upper bound, and a RIGHT row only a lower one. */
INLINE Interval between(int link, vec lower, vec upper, vec kind) {
    const vec zero = splat(0.0), one = splat(1.0), closed = splat(INTERVAL - 0.5);
    /* The probability is the difference of two tails, on the side where they are small. */
    vec sign = where_less(kind, closed, where_less(kind, splat(RIGHT - 0.5), one, -one),
                          where_less(zero, upper + lower, -one, one));
    Curve large = either_tail(link, where_less(sign, zero, lower, upper), sign);
    Curve small = {zero, zero, zero};
    vec cross = zero;
    if (any_less(closed, kind)) {
        Curve other = either_tail(link, where_less(sign, zero, upper, lower), sign);
        vec gap = vmax(large.value - other.value, splat(1e-100));
        vec ratio = where_less(kind, closed, zero, 1.0 / vexpm1(vmin(gap, splat(700.0))));
        ratio = where_less(gap, splat(700.0), ratio, zero);
        vec curvature = ratio * (1.0 + ratio);
        cross = curvature * large.first * other.first;
        small.first = -ratio * other.first;
        small.second = -ratio * other.second - curvature * other.first * other.first;
        large = (Curve){large.value - vlog1p(ratio), (1.0 + ratio) * large.first,
                        (1.0 + ratio) * large.second - curvature * large.first * large.first};
    }
    Curve low = curve_where_less(sign, zero, large, small);
    Curve high = curve_where_less(sign, zero, small, large);
    return (Interval){large.value, low.first, high.first, low.second, cross, high.second};
}

#define STIRLING_FROM 8.0

/* log gamma(x) - (x - 1/2) log x + x - log sqrt(2 pi). Differences of it do not cancel. */
INLINE Curve stirling_remainder(vec x) {
    static const double c[] = {1.0 / 12,   -1.0 / 360,      1.0 / 1260, -1.0 / 1680,
                               1.0 / 1188, -691.0 / 360360, 1.0 / 156,  -3617.0 / 122400};
    const vec from = splat(STIRLING_FROM), far = where_less(x, from, x + from, x);
    vec inverse = 1.0 / far, square = inverse * inverse;
    Curve sum = {splat(0.0), splat(0.0), splat(0.0)};
    for (int j = 7; j >= 0; j--) {
        sum.value = sum.value * square + c[j];
        sum.first = sum.first * square - c[j] * (2 * j + 1);
        sum.second = sum.second * square + c[j] * (2 * j + 1) * (2 * j + 2);
    }
    sum = (Curve){sum.value * inverse, sum.first * square, sum.second * square * inverse};
    if (!any_less(x, from)) return sum;
    /* The eight factors from x to x + 7 pair off into u, u + 6, u + 10 and u + 12. */
    vec near = vmin(x, from), u = near * (near + 7.0), rate = 2.0 * near + 7.0;
    vec a = u * (u + 6.0), b = (u + 10.0) * (u + 12.0), both = 1.0 / (a * b);
    vec in_a = (2.0 * u + 6.0) * b * both, in_b = (2.0 * u + 22.0) * a * both;
    vec ones = in_a + in_b, squares = in_a * in_a + in_b * in_b - 2.0 * (a + b) * both;
    vec own = (near + 7.0) * (u + 6.0) * b * both, log_ratio = vlog((near + from) * own);
    vec power = (near + from) * (near + from);
    power *= power;
    Curve shifted = {sum.value + (near - 0.5) * log_ratio + vlog(power * power * both) - from,
                     sum.first + log_ratio + 0.5 * (own - inverse) - rate * ones,
                     sum.second + (inverse - own) + 0.5 * (square - own * own)
                         + (rate * rate * squares - 2.0 * ones)};
    return curve_where_less(x, from, shifted, sum);
}

/* log - share with all its digits, where log is -log(1 - share). */
INLINE vec log_less_share(vec share, vec log) {
    vec series = share * share * (1.0 / 2 + share * (1.0 / 3 + share * (1.0 / 4)));
    return where_less(share, splat(1e-4), series, log - share);
}

/* log(gamma(y + shape) / gamma(shape) / shape^y), and its derivatives in the log of the shape. */
INLINE Curve log_rising(vec y, vec shape, Curve at_shape) {
    Curve upper = stirling_remainder(y + shape);
    vec inverse = 1.0 / (y + shape), share = y * inverse, log = vlog1p(y / shape);
    vec both = shape * (log_less_share(share, log) + (upper.first - at_shape.first));
    return (Curve){
        (y + shape - 0.5) * log - y + (upper.value - at_shape.value), both - (y - 0.5) * share,
        both - 0.5 * share * shape * inverse + shape * shape * (upper.second - at_shape.second)};
}
