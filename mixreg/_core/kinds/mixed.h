/* The linear mixed model, on the group sums of mixreg.families.mixed. An observation is a group.
   `counts` are the random effects k, the fixed columns p and the rows m beyond the first k. The
   design holds Z (k by k), and then for each of k + m rows the fixed columns and the response.
   The response is the group's size. Derivatives are first taken in the entries of G. */

#define KEPT_CURVATURE 0.02 /* as in mixreg.families.mixed.family */

typedef struct {
    ptrdiff_t k, p, m, a, n; /* a counts the entries of G and the scale */
    /* Rows of `local`. All but the first three run over the k whitened rows first. */
    vec *scores, *within, *squares, *fixed, *random, *changes, *moved, *end;
} Mixed;

FUNCTION Mixed mixed_layout(const Model *model, vec *local, ptrdiff_t n) {
    const ptrdiff_t k = model->counts[0], p = model->counts[1], a = PAIR(k, 0) + 1;
    Mixed at = {k, p, model->counts[2], a, n, local, NULL, NULL, NULL, NULL, NULL, NULL, NULL};
    at.within = at.scores + (p + a) * n, at.squares = at.within + p * n, at.fixed = at.squares + n;
    at.random = at.fixed + k * p * n, at.changes = at.random + k * k * n;
    at.moved = at.changes + k * k * a * n, at.end = at.moved + k * a * n;
    return at;
}

FUNCTION Needs mixed_needs(const Model *model, ptrdiff_t depth) {
    const ptrdiff_t k = model->counts[0], p = model->counts[1], a = PAIR(k, 0) + 1, q = p + a;
    const ptrdiff_t local = q + p + 1 + k * (p + k + k * a + a);
    return (void)depth, (Needs){model->indices[0].design.n_rows, local, 3 * k * k + 2 * k + 1,
                                (a - 1) * (a - 1), q + 2 * q * q + k * k};
}

INLINE Chain roots_of(const Model *model, const double *theta) {
    return (Chain){theta + model->n_params, model->counts[1], PAIR(model->counts[0], 0)};
}

FUNCTION void mixed_prepare(const Model *model, double *theta) {
    const Chain chain = roots_of(model, theta);
    const double *root = theta + chain.first;
    double *jacobian = theta + model->n_params;
    for (ptrdiff_t i = 0; i < model->counts[0]; i++)
        for (ptrdiff_t j = 0; j <= i; j++)
            for (ptrdiff_t c = 0; c <= j; c++) {
                jacobian[PAIR(i, j) * chain.count + PAIR(i, c)] += root[PAIR(j, c)];
                jacobian[PAIR(i, j) * chain.count + PAIR(j, c)] += root[PAIR(i, c)];
            }
}

/* out += factor a b, row by row. */
INLINE void add_product(vec *out, double factor, const vec *a, const vec *b, ptrdiff_t n) {
    for (ptrdiff_t g = 0; g < n; g++) out[g] += factor * a[g] * b[g];
}

/* Write the inverse Cholesky factor of Z G Z' + scale I, and add the log of its determinant. */
FUNCTION void whiten(const Class *own, const Mixed *at, double scale, vec *whitener,
                     vec *log_density) {
    const ptrdiff_t k = at->k, n = at->n;
    const double *root = own->theta + at->p;
    vec *loadings = whitener + k * k * n, *covariance = loadings + k * k * n,
        *row = covariance + k * k * n;
    memset(whitener, 0, (size_t)(3 * k * k * n) * sizeof(vec));
    for (ptrdiff_t i = 0; i < k; i++) {
        for (ptrdiff_t j = 0; j < k; j++)
            for (ptrdiff_t c = 0; c <= j; c++)
                for (ptrdiff_t g = 0; g < n; g++)
                    loadings[(i * k + c) * n + g] +=
                        root[PAIR(j, c)] * own->rows->x[(i * k + j) * n + g];
        for (ptrdiff_t j = 0; j <= i; j++)
            for (ptrdiff_t c = 0; c < k; c++)
                add_product(covariance + (i * k + j) * n, 1.0, loadings + (i * k + c) * n,
                            loadings + (j * k + c) * n, n);
        vec *pivot = covariance + (i * k + i) * n, *diagonal = whitener + (i * k + i) * n;
        memset(row, 0, (size_t)(k * n) * sizeof(vec));
        for (ptrdiff_t j = 0; j < i; j++) {
            for (ptrdiff_t l = 0; l <= j; l++)
                add_product(row + j * n, 1.0, whitener + (j * k + l) * n,
                            covariance + (i * k + l) * n, n);
            add_product(pivot, -1.0, row + j * n, row + j * n, n);
        }
        for (ptrdiff_t g = 0; g < n; g++) {
            diagonal[g] = 1.0 / vsqrt(pivot[g] + scale);
            log_density[g] += vlog(diagonal[g]);
        }
        for (ptrdiff_t l = 0; l < i; l++) {
            vec *entry = whitener + (i * k + l) * n;
            for (ptrdiff_t j = l; j < i; j++)
                add_product(entry, -1.0, row + j * n, whitener + (j * k + l) * n, n);
            for (ptrdiff_t g = 0; g < n; g++) entry[g] *= diagonal[g];
        }
    }
}

/* Write the residuals of one of a group's rows. */
FUNCTION void group_residuals(const Class *own, const Mixed *at, ptrdiff_t row, vec *out) {
    const vec *x = own->rows->x + (at->k * at->k + row * (at->p + 1)) * at->n;
    combine(out, NULL, own->theta, x, at->p, at->n);
    for (ptrdiff_t g = 0; g < at->n; g++) out[g] = x[at->p * at->n + g] - out[g];
}

FUNCTION void mixed_evaluate(Class *own, vec *log_density) {
    const Mixed at = mixed_layout(own->model, own->local, own->rows->n);
    const ptrdiff_t k = at.k, p = at.p, a = at.a, n = at.n;
    const double log_scale = own->theta[p + a - 1], scale = exp(log_scale);
    const vec *z = own->rows->x, *x = z + k * k * n, *sizes = own->rows->y;
    vec *whitener = own->work, *residuals = whitener + (3 * k + 1) * k * n,
        *raw = residuals + k * n;
    memset(own->local, 0, (size_t)(at.end - own->local) * sizeof(vec));
    memset(residuals, 0, (size_t)(k * n) * sizeof(vec));
    for (ptrdiff_t g = 0; g < n; g++)
        log_density[g] = -sizes[g] * LOG_ROOT_TWO_PI - 0.5 * (sizes[g] - (double)k) * log_scale;
    whiten(own, &at, scale, whitener, log_density);
    for (ptrdiff_t j = 0; j < k; j++) {
        group_residuals(own, &at, j, raw);
        for (ptrdiff_t i = j; i < k; i++) {
            const vec *entry = whitener + (i * k + j) * n;
            add_product(residuals + i * n, 1.0, entry, raw, n);
            for (ptrdiff_t c = 0; c < p; c++)
                add_product(at.fixed + (i * p + c) * n, 1.0, entry, x + (j * (p + 1) + c) * n, n);
            for (ptrdiff_t c = 0; c < k; c++)
                add_product(at.random + (i * k + c) * n, 1.0, entry, z + (j * k + c) * n, n);
        }
    }
    for (ptrdiff_t j = k; j < k + at.m; j++) {
        group_residuals(own, &at, j, raw);
        add_product(at.squares, 1.0 / scale, raw, raw, n);
        for (ptrdiff_t c = 0; c < p; c++)
            add_product(at.within + c * n, 1.0 / scale, raw, x + (j * (p + 1) + c) * n, n);
    }
    memcpy(at.scores, at.within, (size_t)(p * n) * sizeof(vec));
    for (ptrdiff_t g = 0; g < n; g++) {
        log_density[g] -= 0.5 * at.squares[g];
        at.scores[(p + a - 1) * n + g] = 0.5 * (at.squares[g] - (sizes[g] - (double)k));
    }
    for (ptrdiff_t i = 0; i < k; i++) {
        const vec *residual = residuals + i * n;
        vec *moved = at.moved + i * a * n;
        add_product(log_density, -0.5, residual, residual, n);
        for (ptrdiff_t c = 0; c < p; c++)
            add_product(at.scores + c * n, 1.0, at.fixed + (i * p + c) * n, residual, n);
        for (ptrdiff_t j = 0; j < k; j++) {
            /* How each variance changes the whitened covariance of the rows i and j. */
            vec *changes = at.changes + (i * k + j) * a * n;
            const vec *ours = at.random + i * k * n, *theirs = at.random + j * k * n;
            for (ptrdiff_t d = 0; d < k; d++) {
                add_product(changes + (a - 1) * n, scale, whitener + (i * k + d) * n,
                            whitener + (j * k + d) * n, n);
                for (ptrdiff_t e = 0; e < k; e++)
                    add_product(changes + (d > e ? PAIR(d, e) : PAIR(e, d)) * n, 1.0, ours + d * n,
                                theirs + e * n, n);
            }
            for (ptrdiff_t v = 0; v < a; v++)
                add_product(moved + v * n, 1.0, changes + v * n, residuals + j * n, n);
        }
        for (ptrdiff_t v = 0; v < a; v++)
            for (ptrdiff_t g = 0; g < n; g++)
                at.scores[(p + v) * n + g] +=
                    0.5
                    * (moved[v * n + g] * residual[g] - at.changes[((i * k + i) * a + v) * n + g]);
    }
}

FUNCTION void mixed_scores(const Class *own, vec *out) {
    memcpy(out, own->local, (size_t)(own->model->n_params * own->rows->n) * sizeof(vec));
    chain_rows(roots_of(own->model, own->theta), out, own->rows->n);
}

/* The sums are the summary, and then the observed information less a multiple of the expected. */
FUNCTION void mixed_accumulate(const Class *own, const vec *w) {
    const Mixed at = mixed_layout(own->model, own->local, own->rows->n);
    const ptrdiff_t k = at.k, p = at.p, a = at.a, n = at.n, q = p + a;
    double *expected = own->sums + q, *known = expected + q * q, *observed = known + k * k;
    vec *work = own->work;
    add_dots(own->sums, at.scores, q, w, n);
    const double precision = exp(-own->theta[q - 1]);
    for (ptrdiff_t g = 0; g < n; g++) work[g] = w[g] * precision;
    for (ptrdiff_t j = k; j < k + at.m; j++) {
        const vec *x = own->rows->x + (k * k + j * (p + 1)) * n;
        add_cross(own->blas, expected, q, x, x, p, work, n);
    }
    for (ptrdiff_t g = 0; g < n; g++) work[g] = 0.5 * w[g] * (own->rows->y[g] - (double)k);
    expected[q * q - 1] += add_up(work, n);
    for (ptrdiff_t g = 0; g < n; g++) work[g] = 0.5 * w[g];
    for (ptrdiff_t i = 0; i < k; i++) {
        const vec *fixed = at.fixed + i * p * n, *random = at.random + i * k * n,
                  *moved = at.moved + i * a * n;
        add_cross(own->blas, expected, q, fixed, fixed, p, w, n);
        add_cross(own->blas, known, k, random, random, k, w, n);
        for (ptrdiff_t j = 0; j <= i; j++) {
            const vec *changes = at.changes + (i * k + j) * a * n;
            add_cross(own->blas, expected + p * q + p, q, changes, changes, a, j < i ? w : work, n);
        }
        if (!own->wants_second) continue;
        add_cross(own->blas, observed + p * q + p, q, moved, moved, a, w, n);
        add_products(observed + p * q, q, moved, a, fixed, p, w, n);
    }
    if (!own->wants_second) return;
    add_dots(observed + (q - 1) * q, at.within, p, w, n);
    add_dots(observed + q * q - 1, at.squares, 1, w, n);
}

FUNCTION void mixed_finish(const Class *own, const Output *out) {
    const ptrdiff_t k = own->model->counts[0], p = own->model->counts[1], q = own->model->n_params;
    const Chain chain = roots_of(own->model, own->theta);
    double *gradient = own->sums, *expected = gradient + q, *known = expected + q * q,
           *observed = known + k * k;
    mirror_lower(expected, q, q), mirror_lower(known, k, k), mirror_lower(observed, q, q);
    if (out->summary) memcpy(out->summary, gradient, (size_t)(q + q * q + k * k) * sizeof(double));
    for (ptrdiff_t j = 0; j < q * q; j++) observed[j] += j / q < p ? expected[j] : -expected[j];
    observed[q * q - 1] -= gradient[q - 1];
    chain_matrix(chain, expected, q), chain_matrix(chain, observed, q);
    for (ptrdiff_t i = 0; i < k; i++)
        for (ptrdiff_t j = 0; j < k; j++) {
            const double in_g =
                gradient[p + (i > j ? PAIR(i, j) : PAIR(j, i))] * (i == j ? 2.0 : 1.0);
            for (ptrdiff_t c = 0; c <= (i < j ? i : j); c++) {
                const ptrdiff_t cell = (p + PAIR(i, c)) * q + p + PAIR(j, c);
                expected[cell] += KEPT_CURVATURE * known[i * k + j];
                observed[cell] -= in_g;
            }
        }
    for (ptrdiff_t j = 0; j < q - 1; j++) expected[j * q + q - 1] = expected[(q - 1) * q + j] = 0.0;
    chain_vector(chain, gradient, 1);
    scatter(own->model, gradient, expected, observed, out);
}
