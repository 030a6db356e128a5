# Many small symmetric systems at once. LAPACK's cost per call would exceed the arithmetic,
# and it stops at the singular systems that an empty or separated class produces.

# A pivot this small beside its diagonal entry marks a direction that the data do not inform.
cdef double NULL_PIVOT = 1e-12
cdef double LEAST_DAMPING = 1e-9
cdef double MOST_DAMPING = 1e6


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    """Four sums, since one would wait for its own last addition."""
    cdef Py_ssize_t i, whole = n - n % 4
    cdef double first = 0.0, second = 0.0, third = 0.0, fourth = 0.0
    for i in range(0, whole, 4):
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(whole, n):
        first += a[i] * b[i]
    return (first + third) + (second + fourth)


cdef bint factorise(double *a, const double *diagonal, Py_ssize_t n) noexcept nogil:
    """Overwrite the lower triangle by its Cholesky factor, with reciprocals on the diagonal.

    A null direction gets a zero column. Returns whether no pivot was clearly negative.
    """
    cdef Py_ssize_t i, j
    cdef double value, limit
    cdef bint definite = True
    for i in range(n):
        for j in range(i + 1):
            value = a[i * n + j] - dot(a + i * n, a + j * n, j)
            if j < i:
                a[i * n + j] = value * a[j * n + j]
            else:
                limit = NULL_PIVOT * fabs(diagonal[i * (n + 1)]) + 1e-200
                a[i * n + i] = 1.0 / sqrt(value) if value > limit else 0.0
                if value < -1e3 * limit:
                    definite = False
    return definite


cdef void substitute(const double *factor, double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, l
    for i in range(n):
        for l in range(i):
            x[i] -= factor[i * n + l] * x[l]
        x[i] *= factor[i * n + i]
    for i in range(n - 1, -1, -1):
        x[i] *= factor[i * n + i]
        for l in range(i):
            x[l] -= factor[i * n + l] * x[i]


def solve_semidefinite(
    const double[:, :, :, :] matrices not None, const double[:, :, :] vectors not None
):
    """Solve each system along the two leading axes, leaving null directions at zero."""
    cdef Py_ssize_t s, k, i, j, n = vectors.shape[2]
    require(
        matrices.shape[0] == vectors.shape[0]
        and matrices.shape[1] == vectors.shape[1]
        and matrices.shape[2] == matrices.shape[3] == n > 0,
        "matrices and vectors do not match",
    )
    result = np.empty((vectors.shape[0], vectors.shape[1], n))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] work = np.empty((n, n))
    with nogil:
        for s in range(vectors.shape[0]):
            for k in range(vectors.shape[1]):
                for i in range(n):
                    out[s, k, i] = vectors[s, k, i]
                    for j in range(i + 1):
                        work[i, j] = matrices[s, k, i, j]
                factorise(&work[0, 0], &work[0, 0], n)
                substitute(&work[0, 0], &out[s, k, 0], n)
    return result


def solve_damped(
    const double[:, :, ::1] information not None,
    const double[:, :, ::1] metric not None,
    const double[:, ::1] gradient not None,
    double[::1] damping not None,
):
    """Solve (information + damping * metric) step = gradient for each start.

    `damping` is raised in place until the matrix is positive semidefinite.
    """
    cdef Py_ssize_t s, i, j, n_starts = gradient.shape[0], n = gradient.shape[1]
    cdef bint definite, raised
    require(
        information.shape[0] == metric.shape[0] == damping.shape[0] == n_starts
        and information.shape[1] == information.shape[2] == n > 0
        and metric.shape[1] == metric.shape[2] == n,
        "matrices and vectors do not match",
    )
    result = np.array(gradient)
    cdef double[:, ::1] out = result
    cdef double[:, ::1] work = np.empty((n, n))
    with nogil:
        for s in range(n_starts):
            raised = False
            while True:
                for i in range(n):
                    for j in range(i + 1):
                        work[i, j] = information[s, i, j] + damping[s] * metric[s, i, j]
                definite = factorise(&work[0, 0], &metric[s, 0, 0], n)
                if not damping[s] < MOST_DAMPING or (definite and not raised):
                    break
                # Once definite, go a little further: a barely definite matrix gives a wild step.
                raised = not definite
                damping[s] = max(damping[s] * (1.5 if definite else 4.0), LEAST_DAMPING)
            substitute(&work[0, 0], &out[s, 0], n)
    return result


def add_to_free(
    double[:, :, ::1] out not None,
    const double[:, :, :, :] blocks not None,
    const Py_ssize_t[:, :] positions not None,
):
    """Add each start's square blocks to its matrix, at the rows and columns in `positions`.

    `positions` has a row for each block, with -1 for an entry that goes nowhere.
    """
    cdef Py_ssize_t s, k, i, j, n = positions.shape[1]
    require(
        out.shape[0] == blocks.shape[0]
        and out.shape[1] == out.shape[2]
        and blocks.shape[1] == positions.shape[0]
        and blocks.shape[2] == blocks.shape[3] == n,
        "matrices, blocks and positions do not match",
    )
    for k in range(positions.shape[0]):
        for i in range(n):
            if positions[k, i] >= out.shape[1]:
                raise ValueError("positions must lie inside the matrix")
    with nogil:
        for s in range(out.shape[0]):
            for k in range(positions.shape[0]):
                for i in range(n):
                    if positions[k, i] < 0:
                        continue
                    for j in range(n):
                        if positions[k, j] >= 0:
                            out[s, positions[k, i], positions[k, j]] += blocks[s, k, i, j]


def class_distances(
    const double[:, :, :] params not None,
    const double[:, :, :] centres not None,
    const double[:, :, :, :] curvatures not None,
    double limit,
):
    """Squared distances, capped at `limit`, from each mixture in `params` to each in `centres`.

    Each class of a centre is matched with its nearest class, measured by its own curvature.
    """
    cdef Py_ssize_t s, c, k, l, i, j, latent = params.shape[1], q = curvatures.shape[2]
    cdef double total, nearest, square, row
    require(
        centres.shape[0] == curvatures.shape[0]
        and centres.shape[1] == curvatures.shape[1] == latent
        and curvatures.shape[3] == q > 0
        and params.shape[2] >= q
        and centres.shape[2] >= q,
        "params, centres and curvatures do not match",
    )
    result = np.empty((params.shape[0], centres.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] gap = np.empty(q)
    with nogil:
        for s in range(params.shape[0]):
            for c in range(centres.shape[0]):
                total = 0.0
                for k in range(latent):
                    nearest = INFINITY
                    for l in range(latent):
                        square = 0.0
                        for i in range(q):
                            gap[i] = params[s, l, i] - centres[c, k, i]
                            row = 0.5 * curvatures[c, k, i, i] * gap[i]
                            for j in range(i):
                                row += curvatures[c, k, i, j] * gap[j]
                            square += 2.0 * row * gap[i]
                        if square < nearest:
                            nearest = square
                    total += nearest
                    if total >= limit:
                        break
                out[s, c] = min(total, limit)
    return result
