# The terms of the penalty that every iteration of a small fit pays for.
# mixreg.penalties.prior gives the formulas, and the tests hold a NumPy twin.

from libc.math cimport cosh, isnan, sinh


cdef class PenaltyTerms:
    """Adds values and derivatives to statistics. Threads may share it."""

    cdef Py_ssize_t latent, q, m
    cdef double shares, scale, barrier
    cdef const double[::1] mean_concomitants, repulsion_units, spread_offsets, finest
    cdef const double[:, ::1] member_precision, centres, repulsion, spread_weights
    cdef const double[:, :, ::1] precisions

    def __init__(
        self,
        *,
        double shares,
        double scale,
        double barrier,
        const double[::1] mean_concomitants not None,
        const double[:, ::1] member_precision not None,
        const double[:, ::1] centres not None,
        const double[:, :, ::1] precisions not None,
        const double[:, ::1] repulsion not None,
        const double[::1] repulsion_units not None,
        const double[:, ::1] spread_weights not None,
        const double[::1] spread_offsets not None,
        const double[::1] finest not None,
    ):
        self.latent, self.q, self.m = centres.shape[0], centres.shape[1], mean_concomitants.shape[0]
        require(
            member_precision.shape[0] == member_precision.shape[1] == self.m > 0
            and precisions.shape[0] == repulsion.shape[0] == spread_weights.shape[0] == self.latent
            and spread_offsets.shape[0] == finest.shape[0] == self.latent > 0
            and repulsion_units.shape[0] == self.latent
            and precisions.shape[1] == precisions.shape[2] == self.q
            and repulsion.shape[1] == spread_weights.shape[1] == self.q,
            "the constants of the penalty do not match",
        )
        self.shares, self.scale, self.barrier = shares, scale, barrier
        self.mean_concomitants, self.member_precision = mean_concomitants, member_precision
        self.centres, self.precisions = centres, precisions
        self.repulsion, self.repulsion_units = repulsion, repulsion_units
        self.spread_weights, self.spread_offsets = spread_weights, spread_offsets
        self.finest = finest

    def add(
        self, const double[:, :, ::1] params not None, double[:, ::1] values not None, Layout parts
    ):
        """Add to each start's objective, gradient, curvatures and any information."""
        cdef Py_ssize_t s, n = self.latent * (self.q + self.m)
        cdef bint information = values.shape[1] > parts.information
        require(
            params.shape[0] == values.shape[0]
            and params.shape[1] == self.latent
            and params.shape[2] == self.q + self.m
            and 2 <= parts.size <= parts.gradient - self.latent
            and parts.curvature == parts.gradient + n
            and parts.membership == parts.curvature + self.latent * self.q * self.q
            and parts.information >= parts.membership + (self.latent * self.m) ** 2
            and values.shape[1] == parts.information + information * n * n,
            "params and statistics do not match the penalty",
        )
        cdef double[::1] work = np.empty(2 * self.latent + self.m)
        with nogil:
            for s in range(params.shape[0]):
                self.add_one(&params[s, 0, 0], &values[s, 0], &parts, information, &work[0])

    cdef void add_one(
        self, const double *params, double *out, const Layout *parts, bint information, double *work
    ) noexcept nogil:
        cdef double *hessian = out + parts.information if information else NULL
        self.add_coefficients(params, out, parts, hessian)
        self.add_spreads(params, out, parts, hessian, work)
        self.add_membership(params, out, parts, hessian, work)

    cdef void add_coefficients(
        self, const double *params, double *out, const Layout *parts, double *hessian
    ) noexcept nogil:
        cdef Py_ssize_t k, i, j, q = self.q, r = q + self.m, n = self.latent * r
        cdef double pull, entry, theta, weight
        for k in range(self.latent):
            for i in range(q):
                pull, theta, weight = 0.0, params[k * r + i], self.repulsion[k, i]
                for j in range(q):
                    entry = self.precisions[k, i, j]
                    pull += entry * (params[k * r + j] - self.centres[k, j])
                    if i == j and weight:
                        entry += weight / (theta * theta)
                    out[parts.curvature + (k * q + i) * q + j] += entry
                    if hessian:
                        hessian[(k * r + i) * n + k * r + j] += entry
                out[1] -= 0.5 * pull * (theta - self.centres[k, i])
                out[parts.gradient + k * r + i] -= pull
                if weight:
                    out[1] += 0.5 * weight * log(theta * theta / self.repulsion_units[k] + 1e-300)
                    out[parts.gradient + k * r + i] += weight / theta

    cdef void add_spreads(
        self, const double *params, double *out, const Layout *parts, double *hessian, double *work
    ) noexcept nogil:
        cdef Py_ssize_t k, l, i, j, q = self.q, r = q + self.m, n = self.latent * r
        cdef double count = 0.0, least = INFINITY, total = 0.0, rows = 0.0
        cdef double first, own, second, gap, excess
        cdef double *spreads = work
        cdef double *parts_of_precision = work + self.latent
        for k in range(self.latent):
            rows += out[parts.size + k]
            if not isnan(self.spread_offsets[k]):
                spreads[k] = self.spread_offsets[k] + dot(&self.spread_weights[k, 0], params + k * r, q)
                count, least = count + 1, min(least, spreads[k])
        if count == 0:
            return
        for k in range(self.latent):
            if not isnan(self.spread_offsets[k]):
                parts_of_precision[k] = exp(least - spreads[k])
                total += parts_of_precision[k]
        for k in range(self.latent):
            if isnan(self.spread_offsets[k]):
                continue
            out[1] -= self.scale * (spreads[k] - least + log(total / count))
            own = self.scale * count * parts_of_precision[k] / total
            first, second = own - self.scale, own
            if spreads[k] < self.finest[k]:
                excess = exp(self.finest[k] - spreads[k])
                out[1] -= 0.5 * rows * (excess - 1 - (self.finest[k] - spreads[k]))
                first, second = first + 0.5 * rows * (excess - 1), second + 0.5 * rows * excess
            for l in range(self.latent):
                if l != k and not isnan(self.spread_offsets[l]):
                    gap = spreads[k] - spreads[l]
                    out[1] -= self.barrier / count * (cosh(gap) - 1)
                    first -= 2 * self.barrier / count * sinh(gap)
                    second += 2 * self.barrier / count * cosh(gap)
            for i in range(q):
                out[parts.gradient + k * r + i] += first * self.spread_weights[k, i]
                for j in range(q):
                    gap = self.spread_weights[k, i] * self.spread_weights[k, j]
                    out[parts.curvature + (k * q + i) * q + j] += second * gap
            for l in range(self.latent if hessian else 0):
                if isnan(self.spread_offsets[l]):
                    continue
                gap = second if l == k else -2 * self.barrier / count * cosh(spreads[k] - spreads[l])
                gap -= own * parts_of_precision[l] / total
                for i in range(q):
                    for j in range(q):
                        hessian[(k * r + i) * n + l * r + j] += (
                            gap * self.spread_weights[k, i] * self.spread_weights[l, j]
                        )

    cdef void add_membership(
        self, const double *params, double *out, const Layout *parts, double *hessian, double *work
    ) noexcept nogil:
        cdef Py_ssize_t k, l, i, j, latent = self.latent, q = self.q, m = self.m, r = q + m
        cdef double top = -INFINITY, total = 0.0, pull, entry, same, share
        cdef const double *z = &self.mean_concomitants[0]
        cdef double *logits = work
        cdef double *means = work + 2 * latent
        for k in range(latent):
            logits[k] = dot(z, params + k * r + q, m)
            top = max(top, logits[k])
        for k in range(latent):
            total += exp(logits[k] - top)
        for k in range(latent):
            logits[k] -= top + log(total)
            out[1] += self.shares * (logits[k] + log(latent))
            logits[k] = exp(logits[k])
        for j in range(m):
            means[j] = 0.0
            for k in range(latent):
                means[j] += params[k * r + q + j] / latent
        for k in range(latent):
            share = logits[k]
            for i in range(m):
                pull = 0.0
                for j in range(m):
                    pull += self.member_precision[i, j] * (params[k * r + q + j] - means[j])
                out[1] -= 0.5 * pull * (params[k * r + q + i] - means[i])
                out[parts.gradient + k * r + q + i] += self.shares * (1 - latent * share) * z[i] - pull
                for l in range(latent):
                    same = k == l
                    for j in range(m):
                        entry = self.shares * latent * share * (same - logits[l]) * z[i] * z[j]
                        entry += (same - 1.0 / latent) * self.member_precision[i, j]
                        out[parts.membership + (k * m + i) * latent * m + l * m + j] += entry
                        if hessian:
                            hessian[(k * r + q + i) * latent * r + l * r + q + j] += entry
