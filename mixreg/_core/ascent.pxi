# Accelerated EM without a return to Python, whose overhead exceeds a small sweep.
# The twins are `scoring_step` in mixreg.mixture.update and `Squarem` in mixreg.engine.ascent.

from libc.math cimport fmax, fmin, isfinite


cdef struct Limits:
    double longest_step, least_share, least_scale_factor, rounding


cdef class Ascent:
    """Scoring steps of classes that have no parameter in common. Threads may share it."""

    cdef FusedBlock rows
    cdef PenaltyTerms penalty
    cdef Limits limits
    cdef Py_ssize_t latent, p, q, m, width
    cdef bint has_scale, quadratic, unitless, constant_shares, penalised
    cdef const double[::1] scale_floors, scale_moves

    def __init__(
        self,
        FusedBlock rows not None,
        PenaltyTerms penalty,
        Limits limits,
        *,
        bint has_scale,
        bint quadratic,
        bint unitless,
        bint constant_shares,
        const double[::1] scale_floors not None,
        const double[::1] scale_moves not None,
    ):
        """`scale_moves` is 1 for a class whose model has the scale, and otherwise 0."""
        self.rows, self.penalty, self.limits = rows, penalty, limits
        self.latent, self.q, self.m = rows.latent, rows.block.n_theta, rows.block.n_concomitants
        self.p, self.width, self.penalised = self.q - has_scale, self.q + self.m, penalty is not None
        self.has_scale, self.quadratic, self.unitless = has_scale, quadratic, unitless
        self.constant_shares = constant_shares
        self.scale_floors, self.scale_moves = scale_floors, scale_moves
        require(
            scale_floors.shape[0] == scale_moves.shape[0] == self.latent
            and self.p >= 0
            and (self.m == 1 or not constant_shares),
            "the description of the classes does not match the block",
        )
        require(
            penalty is None
            or (penalty.latent, penalty.q, penalty.m) == (self.latent, self.q, self.m),
            "the penalty does not match the block",
        )

    def squarem(
        self,
        double[:, :, ::1] params not None,
        double[:, ::1] values not None,
        double[:, :, ::1] steps not None,
        double[::1] shrink not None,
        double[::1] longest not None,
        Py_ssize_t n_iter,
    ):
        """Advance all starts in place, and leave the next plain step of each in `steps`.

        Returns the log-likelihood, the objective and whether it moved: (starts, iterations, 3).
        """
        cdef Request request = self.rows.request(params)
        cdef Py_ssize_t s, i, count = request.n_starts, n = self.latent * self.width
        require(
            values.shape[0] == steps.shape[0] == shrink.shape[0] == longest.shape[0] == count
            and values.shape[1] == request.width
            and steps.shape[1] == self.latent
            and steps.shape[2] == self.width,
            "the state does not match the starts",
        )
        result = np.empty((count, n_iter, 3))
        cdef double[:, :, ::1] history = result
        cdef double[:, ::1] proposals = np.empty((count, n)), sums = np.empty((count, request.width))
        cdef double[:, ::1] firsts = np.empty((count, n)), gradients = np.empty((count, n))
        cdef double[::1] lengths = np.empty(count), work = np.empty((n + 3) * n)
        cdef const Layout *parts = &self.rows.layout
        cdef bint moved
        cdef int status = 0
        request.params, request.statistics = &proposals[0, 0], &sums[0, 0]
        with nogil:
            for s in range(count):
                self.plan(&params[s, 0, 0], &values[s, 0], shrink[s], &steps[s, 0, 0], &work[0])
            for i in range(n_iter):
                for s in range(count):
                    memcpy(&proposals[s, 0], &params[s, 0, 0], n * sizeof(double))
                    if i % 2:
                        lengths[s] = self.extrapolate(
                            &proposals[s, 0], &firsts[s, 0], &steps[s, 0, 0],
                            &gradients[s, 0], &values[s, parts.gradient], longest[s],
                        )
                    else:
                        add_to(&proposals[s, 0], &steps[s, 0, 0], n)
                        memcpy(&gradients[s, 0], &values[s, parts.gradient], n * sizeof(double))
                memset(request.statistics, 0, count * request.width * sizeof(double))
                status = mixreg_sweep(self.rows.simd, &self.rows.block, &request)
                if status:
                    break
                for s in range(count):
                    if self.penalised:
                        self.penalty.add_one(&proposals[s, 0], &sums[s, 0], parts, False, &work[0])
                    moved = self.no_worse(&sums[s, 0], values[s, 1])
                    if moved:
                        memcpy(&params[s, 0, 0], &proposals[s, 0], n * sizeof(double))
                        memcpy(&values[s, 0], &sums[s, 0], request.width * sizeof(double))
                    if i % 2 and moved:
                        longest[s] = fmax(longest[s], 3 * lengths[s])
                    elif i % 2:
                        longest[s] = fmax(lengths[s] / 2, 1.0)
                    else:
                        memcpy(&firsts[s, 0], &steps[s, 0, 0], n * sizeof(double))
                        rescale(&firsts[s, 0], moved, n)
                        shrink[s] = fmin(shrink[s] * (2.0 if moved else 0.5), 1.0)
                    self.plan(&params[s, 0, 0], &values[s, 0], shrink[s], &steps[s, 0, 0], &work[0])
                    history[s, i, 0], history[s, i, 1] = values[s, 0], values[s, 1]
                    history[s, i, 2] = moved
        if status:
            raise MemoryError
        return result

    cdef bint no_worse(self, const double *sums, double current) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = current
        for j in range(self.rows.layout.information):
            total += sums[j]
        return isfinite(total) and sums[1] >= current - self.limits.rounding * fabs(current)

    cdef double extrapolate(
        self,
        double *params,
        const double *first,
        const double *second,
        const double *before,
        const double *after,
        double longest,
    ) noexcept nogil:
        """Move by scheme S3, from two steps and their gradients, and return its step length."""
        cdef Py_ssize_t j, k, n = self.latent * self.width
        cdef double bend = 0.0, alpha
        for j in range(n):
            bend += (second[j] - first[j]) * (after[j] - before[j])
        alpha = fmin(sqrt(fmax(fabs(dot(first, before, n) / bend), 1.0)), longest)
        for j in range(n):
            params[j] += (2 * alpha - 1) * first[j] + alpha * alpha * (second[j] - first[j])
        for k in range(self.latent * self.has_scale):
            j = k * self.width + self.p
            params[j] = at_least(params[j], self.scale_floors[k])
        return alpha

    cdef void plan(
        self, const double *params, const double *sums, double shrink, double *step, double *work
    ) noexcept nogil:
        cdef Py_ssize_t k, first, p = self.p, q = self.q
        cdef const double *gradient
        cdef const double *curvature
        for k in range(self.latent):
            first = k * self.width
            gradient = sums + self.rows.layout.gradient + first
            curvature = sums + self.rows.layout.curvature + k * q * q
            memcpy(step + first, gradient, p * sizeof(double))
            solve_within(curvature, q, step + first, p, work)
            if self.unitless:
                rescale(step + first, self.reach(step + first, params + first, p), p)
            if self.has_scale:
                step[first + p] = self.scale_moves[k] * at_least(
                    self.log_scale_step(gradient, curvature, step + first),
                    self.scale_floors[k] - params[first + p],
                )
        if self.constant_shares:
            self.plan_shares(params + q, sums + self.rows.layout.mass, step + q)
        else:
            self.plan_membership(params + q, sums, step + q, work)
        rescale(step, shrink, self.latent * self.width)

    cdef double log_scale_step(
        self, const double *gradient, const double *curvature, const double *step
    ) noexcept nogil:
        cdef Py_ssize_t j, p = self.p, q = self.q
        cdef double score = gradient[p]
        for j in range(p * self.quadratic):
            score -= (gradient[j] - 0.5 * dot(curvature + j * q, step, p)) * step[j]
        score /= curvature[p * q + p] + 1e-300
        return log(at_least(1 + score, self.limits.least_scale_factor))

    cdef void plan_shares(
        self, const double *logits, const double *mass, double *step
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef double share, total = 0.0, added = self.penalty.shares if self.penalised else 0.0
        for k in range(self.latent):
            total += mass[k] + added
        for k in range(self.latent):
            share = (mass[k] + added) / total + self.limits.least_share
            step[k * self.width] = log(share) - logits[k * self.width]

    cdef void plan_membership(
        self, const double *params, const double *sums, double *step, double *work
    ) noexcept nogil:
        """The first class's coefficients stay where they are."""
        cdef Py_ssize_t k, m = self.m, r = self.width, n = (self.latent - 1) * m
        cdef const double *gradient = sums + self.rows.layout.gradient + self.q
        cdef double share = 1.0
        for k in range(1, self.latent):
            memcpy(work + (k - 1) * m, gradient + k * r, m * sizeof(double))
        if n:
            sums += self.rows.layout.membership
            solve_within(sums + m * (n + m + 1), n + m, work, n, work + n)
        memset(step, 0, m * sizeof(double))
        for k in range(1, self.latent):
            memcpy(step + k * r, work + (k - 1) * m, m * sizeof(double))
            share = fmin(share, self.reach(step + k * r, params + k * r, m))
        for k in range(1, self.latent):
            rescale(step + k * r, share, m)

    cdef double reach(self, const double *step, const double *origin, Py_ssize_t n) noexcept nogil:
        cdef double longest = self.limits.longest_step
        cdef double allowed = longest * longest + 0.25 * dot(origin, origin, n)
        return sqrt(allowed / at_least(dot(step, step, n), allowed))


cdef inline double at_least(double value, double floor) noexcept nogil:
    """Unlike fmax, this keeps a NaN."""
    return floor if value < floor else value


cdef inline void add_to(double *x, const double *y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        x[j] += y[j]


cdef inline void rescale(double *x, double factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        x[j] *= factor


cdef void solve_within(
    const double *matrix, Py_ssize_t stride, double *x, Py_ssize_t n, double *work
) noexcept nogil:
    """Solve in place with the leading block of a larger matrix."""
    cdef Py_ssize_t i
    for i in range(n):
        memcpy(work + i * n, matrix + i * stride, (i + 1) * sizeof(double))
    factorise(work, work, n)
    substitute(work, x, n)
