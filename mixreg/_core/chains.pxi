# The recursions of a hidden Markov chain. Probabilities are rescaled at every step, so a series
# can have any length. The tests hold them to sums over all paths.

cimport cython

cdef enum:
    MOST_CLASSES = 128

# A smaller probability is zero, which spares the slow arithmetic of subnormal numbers.
cdef double VANISHED = 1e-300


cdef inline void predict(
    Py_ssize_t latent, const double *before, const double *moves, Py_ssize_t stride, double *out
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double total
    for k in range(latent):
        total = 0.0
        for j in range(latent):
            total += before[j] * moves[(j * latent + k) * stride]
        out[k] = 0.0 if total < VANISHED else total


cdef struct Series:
    # One start's chain on one series. Arrays by class have `n` units in each row.
    Py_ssize_t begin, end, n, n_patterns, first_stride
    const double *first
    const double *moves
    const Py_ssize_t *patterns


cdef inline double filter_series(Py_ssize_t latent, Series s, double *values) noexcept nogil:
    cdef double chances[MOST_CLASSES]
    cdef double filtered[MOST_CLASSES]
    cdef Py_ssize_t t, k
    cdef double total, product = 1.0, llf = 0.0
    for k in range(latent):
        chances[k] = s.first[k * s.first_stride]
    for t in range(s.begin, s.end):
        if t > s.begin:
            predict(latent, filtered, s.moves + s.patterns[t], s.n_patterns, chances)
        total = 0.0
        for k in range(latent):
            filtered[k] = chances[k] * values[k * s.n + t]
            total += filtered[k]
        # One logarithm serves many steps.
        if total < 1e-100 or not 1e-100 < product < 1e100:
            llf, product = llf + log(product), 1.0
        product *= total
        total = 1.0 / total
        for k in range(latent):
            filtered[k] *= total
            values[k * s.n + t] = filtered[k]
    return llf + log(product)


cdef inline void smooth_series(
    Py_ssize_t latent, Series s, double weight, double *values, double *counts
) noexcept nogil:
    cdef double ratios[MOST_CLASSES]
    cdef double filtered[MOST_CLASSES]
    cdef double smoothed[MOST_CLASSES]
    cdef Py_ssize_t t, j, k, cell
    cdef double pair
    for k in range(latent):
        smoothed[k] = values[k * s.n + s.end - 1]
    for t in range(s.end - 1, s.begin, -1):
        for j in range(latent):
            filtered[j] = values[j * s.n + t - 1]
        predict(latent, filtered, s.moves + s.patterns[t], s.n_patterns, ratios)
        for k in range(latent):
            ratios[k] = smoothed[k] * (1.0 / ratios[k] if ratios[k] != 0 else 0.0)
        for j in range(latent):
            smoothed[j] = 0.0
            for k in range(latent):
                cell = (j * latent + k) * s.n_patterns + s.patterns[t]
                pair = filtered[j] * s.moves[cell] * ratios[k]
                smoothed[j] += pair
                counts[cell] += weight * pair
            values[j * s.n + t - 1] = smoothed[j]


cdef inline void add_multiple(
    double *out, double factor, const double *x, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    if factor != 0:
        for i in range(n):
            out[i] += factor * x[i]


cdef inline void weigh_sum(
    double *out, double factor, const double *x, const double *y, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = factor * (x[i] + y[i])


@cython.final
@cython.initializedcheck(False)
cdef class Chains:
    """The chains of some starts on some series. Units run along the last axis of their values."""

    cdef const Py_ssize_t[::1] bounds, first_patterns, patterns
    cdef const double[:, :, ::1] first
    cdef const double[:, :, :, ::1] moves
    cdef Py_ssize_t n_starts, latent, n_series, n

    def __init__(
        self,
        const Py_ssize_t[::1] bounds not None,
        const double[:, :, ::1] first not None,
        const Py_ssize_t[::1] first_patterns not None,
        const double[:, :, :, ::1] moves not None,
        const Py_ssize_t[::1] patterns not None,
    ):
        """`first` is (starts, classes, patterns), and `moves` (starts, from, to, patterns)."""
        self.n_starts, self.latent = first.shape[0], first.shape[1]
        self.n_series, self.n = first_patterns.shape[0], patterns.shape[0]
        require_bounds(bounds, self.n)
        require(
            bounds.shape[0] == self.n_series + 1 > 1
            and moves.shape[0] == self.n_starts > 0
            and 0 < moves.shape[1] == moves.shape[2] == self.latent <= MOST_CLASSES
            and are_below(first_patterns, first.shape[2])
            and are_below(patterns, moves.shape[3]),
            "the probabilities do not match the series",
        )
        self.bounds, self.first_patterns, self.patterns = bounds, first_patterns, patterns
        self.first, self.moves = first, moves

    cdef inline Series series(self, Py_ssize_t start, Py_ssize_t i) noexcept nogil:
        cdef Series s
        s.begin, s.end, s.n = self.bounds[i], self.bounds[i + 1], self.n
        s.n_patterns, s.first_stride = self.moves.shape[3], self.first.shape[2]
        s.first = &self.first[start, 0, self.first_patterns[i]]
        s.moves, s.patterns = &self.moves[start, 0, 0, 0], &self.patterns[0]
        return s

    cdef int require_values(self, const double[:, :, ::1] values) except -1:
        return require(
            values.shape[0] == self.n_starts
            and values.shape[1] == self.latent
            and values.shape[2] == self.n,
            "values must be shaped (starts, classes, units)",
        )

    def forward(self, double[:, :, ::1] values not None):
        """Turn evidence into filtered probabilities in place, and return each series' llf."""
        cdef Py_ssize_t start, i, latent = self.latent
        cdef Series s
        self.require_values(values)
        result = np.empty((self.n_starts, self.n_series))
        cdef double[:, ::1] llf = result
        with nogil:
            for start in range(self.n_starts):
                for i in range(self.n_series):
                    s = self.series(start, i)
                    # The usual numbers of classes get loops of fixed length.
                    if latent == 2:
                        llf[start, i] = filter_series(2, s, &values[start, 0, 0])
                    elif latent == 3:
                        llf[start, i] = filter_series(3, s, &values[start, 0, 0])
                    else:
                        llf[start, i] = filter_series(latent, s, &values[start, 0, 0])
        return result

    def backward(self, double[:, :, ::1] values not None, const double[:, :] weights not None):
        """Smooth filtered probabilities in place, and return the weighted counts of the moves."""
        cdef Py_ssize_t start, i, latent = self.latent
        cdef Series s
        cdef double *own
        cdef double *sums
        self.require_values(values)
        require(
            weights.shape[0] == self.n_starts and weights.shape[1] == self.n_series,
            "weights must be shaped (starts, series)",
        )
        result = np.zeros((self.n_starts, latent, latent, self.moves.shape[3]))
        cdef double[:, :, :, ::1] counts = result
        with nogil:
            for start in range(self.n_starts):
                own, sums = &values[start, 0, 0], &counts[start, 0, 0, 0]
                for i in range(self.n_series):
                    s = self.series(start, i)
                    if latent == 2:
                        smooth_series(2, s, weights[start, i], own, sums)
                    elif latent == 3:
                        smooth_series(3, s, weights[start, i], own, sums)
                    else:
                        smooth_series(latent, s, weights[start, i], own, sums)
        return result

    def most_probable(self, const double[:, :, ::1] evidence not None):
        """Return the first start's most probable path (Viterbi, 1967)."""
        cdef Py_ssize_t i, t, j, k, latent = self.latent
        cdef double best[MOST_CLASSES]
        cdef double before[MOST_CLASSES]
        cdef double value, top
        cdef Series s
        self.require_values(evidence)
        result = np.zeros(self.n, dtype=np.intp)
        cdef Py_ssize_t[::1] path = result
        cdef unsigned char[:, ::1] origins = np.zeros((self.n, latent), dtype=np.uint8)
        with nogil:
            for i in range(self.n_series):
                s = self.series(0, i)
                for t in range(s.begin, s.end):
                    top = 0.0
                    for k in range(latent):
                        best[k] = s.first[k * s.first_stride] if t == s.begin else 0.0
                        for j in range(latent if t > s.begin else 0):
                            value = before[j] * self.moves[0, j, k, s.patterns[t]]
                            if value > best[k]:
                                best[k], origins[t, k] = value, j
                        best[k] *= evidence[0, k, t]
                        if best[k] > top:
                            top, path[t] = best[k], k
                    for k in range(latent):
                        before[k] = best[k] / top
                for t in range(s.end - 1, s.begin, -1):
                    path[t - 1] = origins[t, path[t]]
        return result

    def draw(self, const double[::1] uniform not None):
        """Return a path of the first start's chain, given a uniform number for each step."""
        cdef Py_ssize_t i, t, k
        cdef double left
        cdef Series s
        require(uniform.shape[0] == self.n, "each step needs a uniform number")
        result = np.zeros(self.n, dtype=np.intp)
        cdef Py_ssize_t[::1] path = result
        with nogil:
            for i in range(self.n_series):
                s = self.series(0, i)
                for t in range(s.begin, s.end):
                    left = uniform[t]
                    for k in range(self.latent - 1):
                        if t == s.begin:
                            left -= s.first[k * s.first_stride]
                        else:
                            left -= self.moves[0, path[t - 1], k, s.patterns[t]]
                        path[t] += left >= 0
        return result


@cython.final
@cython.initializedcheck(False)
cdef class ChainScores:
    """The moments of the complete-data score of one start's chain, given the data.

    Given the data the classes are still a Markov chain. So the mean of the score up to a step,
    given that step's class, follows by a recursion, and is all that later terms covary with.
    """

    cdef Chains chains
    cdef const double[:, ::1] filtered, posterior, design
    cdef const double[:, :, ::1] scores, first_scores
    cdef const Py_ssize_t[:, :, ::1] places
    cdef Py_ssize_t latent, size, width
    # The centred score so far: given the class before, and given both that and this one.
    cdef double[:, ::1] past, by_class, pairs
    cdef double[:, :, ::1] terms
    cdef double[:, ::1] back  # the probability of the class before, given this one
    cdef double[::1] mean, by_origin

    def __init__(
        self,
        Chains chains not None,
        const double[:, ::1] filtered not None,
        const double[:, ::1] posterior not None,
        const double[:, :, ::1] scores not None,
        const double[:, :, ::1] first_scores not None,
        const double[:, ::1] design not None,
        const Py_ssize_t[:, :, ::1] places not None,
    ):
        """`scores` are those of the densities, (classes, theta, units), and `first_scores` those
        of the first class, (patterns, classes, parameters). `places` are the parameters of the
        transitions, whose covariates are `design`.
        """
        cdef Py_ssize_t latent = chains.latent, size = first_scores.shape[2]
        require(
            filtered.shape[0] == posterior.shape[0] == scores.shape[0] == latent > 0
            and filtered.shape[1] == posterior.shape[1] == scores.shape[2] == chains.n
            and first_scores.shape[0] == chains.first.shape[2]
            and first_scores.shape[1] == places.shape[0] == places.shape[1] == latent
            and design.shape[1] == chains.moves.shape[3]
            and places.shape[2] == design.shape[0]
            and scores.shape[1] < size // latent
            and are_below(np.ravel(places), size),
            "the scores do not match the series",
        )
        self.chains, self.filtered, self.posterior = chains, filtered, posterior
        self.scores, self.first_scores = scores, first_scores
        self.design, self.places = design, places
        self.latent, self.size, self.width = latent, size, size // latent
        self.past, self.by_class, self.pairs = np.zeros((3, latent, size))
        self.mean, self.by_origin = np.zeros((2, size))
        self.terms, self.back = np.zeros((latent, latent, size)), np.zeros((latent, latent))

    def increments(self):
        """Return what each step adds to the mean, (units, parameters)."""
        cdef Py_ssize_t i, t, n_origins
        result = np.zeros((self.chains.n, self.size))
        cdef double[:, ::1] out = result
        with nogil:
            for i in range(self.chains.n_series):
                for t in range(self.chains.bounds[i], self.chains.bounds[i + 1]):
                    n_origins = self.begin_step(i, t)
                    add_multiple(&out[t, 0], 1.0, &self.mean[0], self.size)
                    self.end_step(n_origins)
        return result

    def variance(self, const double[:] weights not None):
        """Return the weighted sum of the series' variances."""
        cdef Py_ssize_t i, t, n_origins
        require(weights.shape[0] == self.chains.n_series, "each series needs a weight")
        result = np.zeros((self.size, self.size))
        cdef double[:, ::1] out = result
        with nogil:
            for i in range(self.chains.n_series):
                for t in range(self.chains.bounds[i], self.chains.bounds[i + 1]):
                    n_origins = self.begin_step(i, t)
                    self.add_variance(i, t, n_origins, weights[i], &out[0, 0])
                    self.end_step(n_origins)
        return (result + result.T) / 2

    cdef Py_ssize_t begin_step(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """Fill `back`, `terms` and `mean`, and return the number of classes to come from."""
        cdef Py_ssize_t j, k, a, n_origins = 1, size = self.size
        if t > self.chains.bounds[i]:
            n_origins = self.latent
            self.add_transitions(t)
        else:
            memset(&self.past[0, 0], 0, size * sizeof(double))
            for k in range(self.latent):
                self.back[0, k] = 1.0
                for a in range(size):
                    self.terms[0, k, a] = self.first_scores[self.chains.first_patterns[i], k, a]
        memset(&self.mean[0], 0, size * sizeof(double))
        for j in range(n_origins):
            for k in range(self.latent):
                # An impossible class need not have a finite score.
                for a in range(self.scores.shape[1] if self.posterior[k, t] != 0 else 0):
                    self.terms[j, k, k * self.width + a] += self.scores[k, a, t]
                add_multiple(
                    &self.mean[0], self.back[j, k] * self.posterior[k, t], &self.terms[j, k, 0], size
                )
        for j in range(n_origins):
            for k in range(self.latent):
                add_multiple(&self.terms[j, k, 0], -1.0, &self.mean[0], size)
        return n_origins

    cdef void add_transitions(self, Py_ssize_t t) noexcept nogil:
        cdef double before[MOST_CLASSES]
        cdef double chances[MOST_CLASSES]
        cdef Py_ssize_t j, k, l, a, u = self.chains.patterns[t], latent = self.latent
        cdef double residual
        for j in range(latent):
            before[j] = self.filtered[j, t - 1]
        predict(latent, before, &self.chains.moves[0, 0, 0, u], self.design.shape[1], chances)
        for j in range(latent):
            for k in range(latent):
                self.back[j, k] = 0.0
                if chances[k] != 0:
                    self.back[j, k] = before[j] * self.chains.moves[0, j, k, u] / chances[k]
                memcpy(&self.terms[j, k, 0], &self.past[j, 0], self.size * sizeof(double))
                for l in range(latent):
                    residual = (k == l) - self.chains.moves[0, j, l, u]
                    for a in range(self.design.shape[0]):
                        self.terms[j, k, self.places[j, l, a]] += residual * self.design[a, u]

    cdef void add_variance(
        self, Py_ssize_t i, Py_ssize_t t, Py_ssize_t n_origins, double weight, double *out
    ) noexcept nogil:
        """It grows by the symmetric part of E[the step's score (old sum + new sum)']."""
        cdef Py_ssize_t j, k, a, size = self.size, u = self.chains.patterns[t]
        cdef bint is_first = t == self.chains.bounds[i]
        cdef double pair
        cdef double *row
        memset(&self.by_class[0, 0], 0, self.latent * size * sizeof(double))
        for j in range(n_origins):
            memset(&self.by_origin[0], 0, size * sizeof(double))
            for k in range(self.latent):
                pair = weight * self.back[j, k] * self.posterior[k, t]
                weigh_sum(&self.pairs[k, 0], pair, &self.terms[j, k, 0], &self.past[j, 0], size)
                add_multiple(&self.by_origin[0], 1.0, &self.pairs[k, 0], size)
                add_multiple(&self.by_class[k, 0], 1.0, &self.pairs[k, 0], size)
            for k in range(0 if is_first else self.latent):
                row = &self.pairs[k, 0]
                add_multiple(row, -self.chains.moves[0, j, k, u], &self.by_origin[0], size)
                for a in range(self.design.shape[0]):
                    add_multiple(out + self.places[j, k, a] * size, self.design[a, u], row, size)
        for k in range(self.latent):
            row = &self.by_class[k, 0]
            for a in range(self.scores.shape[1] if self.posterior[k, t] != 0 else 0):
                add_multiple(out + (k * self.width + a) * size, self.scores[k, a, t], row, size)
            for a in range(size if is_first else 0):
                pair = self.first_scores[self.chains.first_patterns[i], k, a]
                add_multiple(out + a * size, pair, row, size)

    cdef void end_step(self, Py_ssize_t n_origins) noexcept nogil:
        cdef Py_ssize_t j, k
        memset(&self.past[0, 0], 0, self.latent * self.size * sizeof(double))
        for j in range(n_origins):
            for k in range(self.latent):
                add_multiple(&self.past[k, 0], self.back[j, k], &self.terms[j, k, 0], self.size)


cdef bint are_below(const Py_ssize_t[::1] values, Py_ssize_t limit) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint inside = True
    for i in range(values.shape[0]):
        inside &= 0 <= values[i] < limit
    return inside
