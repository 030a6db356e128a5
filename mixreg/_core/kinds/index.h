/* Models whose log density is a law in up to four indices. This is the one accumulator of all. */

#define LAW_FUNCTION(name, n_indices, n_varying, n_responses) name,
static void (*const LAW_FUNCTIONS[])(Law *) = {LAWS(LAW_FUNCTION)};

/* Below this log density a row has no weight in a class, and its derivatives are only bounded. */
#define NEGLIGIBLE (-500.0)

#define LEAST_GAP 1e-10 /* as in mixreg.families.regression.ordinal */

/* The last counts[0] parameters are a first threshold and the logs of the gaps after it. */
INLINE Chain thresholds_of(const Model *model, const double *theta) {
    const ptrdiff_t count = model->n_counts ? model->counts[0] : 0;
    return (Chain){theta + 2 * model->n_params + 1, model->n_params - count, count};
}

FUNCTION Needs index_needs(const Model *model, ptrdiff_t depth) {
    const ptrdiff_t q = model->n_params, d = LAW_SHAPES[model->law].n_indices;
    const ptrdiff_t count = model->n_counts ? model->counts[0] : 0;
    Needs needs = {0, 2 * d + PAIR(d, 0), LAW_WORK, q + 1 + count * count, q + 2 * q * q};
    for (int j = 0; j < d; j++) needs.x += model->indices[j].design.n_rows;
    return (void)depth, needs;
}

/* After theta come the coefficients of the indices, whether the class has collapsed, and a
 * Jacobian. */
FUNCTION void index_prepare(const Model *model, double *theta) {
    const ptrdiff_t q = model->n_params;
    const Chain chain = thresholds_of(model, theta);
    double *coef = theta + q, *jacobian = theta + 2 * q + 1;
    int collapsed = model->collapse.n_rows > 0;
    memcpy(coef, theta, (size_t)q * sizeof(double));
    for (ptrdiff_t j = 0; j < chain.count; j++) {
        const double gap = j ? exp(theta[chain.first + j]) : 1.0;
        if (j)
            coef[chain.first + j] = coef[chain.first + j - 1] + (gap < LEAST_GAP ? LEAST_GAP : gap);
        for (ptrdiff_t i = j; i < chain.count; i++) jacobian[i * chain.count + j] = gap;
    }
    for (ptrdiff_t j = 0; j < model->collapse.n_rows; j++) {
        const double *row = model->collapse.values + j * model->collapse.stride;
        double sum = row[q];
        for (ptrdiff_t l = 0; l < q; l++) sum += row[l] * theta[l];
        collapsed &= sum < 0;
    }
    theta[2 * q] = collapsed;
}

/* Make every number finite where a row is all but impossible, and hold a collapsed class still. */
FUNCTION void tame(const Law *law, vec *derivatives, ptrdiff_t count, int collapsed) {
    const vec zero = splat(0.0), one = splat(1.0), negligible = splat(NEGLIGIBLE);
    vec wild = zero;
    for (ptrdiff_t i = 0; i < law->n; i++)
        wild += where_less(vabs(law->value[i]), -negligible, zero, one);
    for (ptrdiff_t i = 0; (collapsed || total(wild)) && i < law->n; i++) {
        vec size = vabs(law->value[i]), limit = splat(-IMPOSSIBLE / 2);
        law->value[i] = where_less(size, limit, law->value[i], splat(IMPOSSIBLE));
        for (ptrdiff_t j = 0; j < count; j++) {
            vec entry = derivatives[j * law->n + i], bounded = clip(entry, 1e50);
            bounded =
                where_less(vabs(bounded), limit, where_less(size, limit, bounded, zero), zero);
            entry = where_less(negligible, law->value[i], entry, bounded);
            if (collapsed) entry = zero;
            derivatives[j * law->n + i] = entry;
        }
    }
}

/* Write the indices that may vary to the first rows of `local`, and all scalars to the law. */
INLINE void find_indices(Class *own) {
    const Model *model = own->model;
    const Rows *rows = own->rows;
    const LawShape shape = LAW_SHAPES[model->law];
    const ptrdiff_t n = rows->n;
    const double *coef = own->theta + model->n_params;
    const vec *x = rows->x;
    Law *law = &own->law;
    for (int d = 0; d < shape.n_indices; d++) {
        const Index *index = model->indices + d;
        const vec *offset = d == 0 && model->offset ? rows->offset : NULL;
        vec *row = own->local + d * n;
        law->scalar[d] = index->base;
        if (index->design.values)
            combine(row, offset, coef + index->position, x, index->design.n_rows, n);
        else {
            if (index->position >= 0) law->scalar[d] += index->factor * coef[index->position];
            for (ptrdiff_t i = 0; d < shape.n_varying && i < n; i++) row[i] = splat(law->scalar[d]);
            for (ptrdiff_t i = 0; offset && i < n; i++) row[i] += offset[i];
        }
        x += index->design.n_rows * n;
    }
}

/* Replace the indices in `local` by the law's derivatives. */
FUNCTION void apply_law(Class *own, vec *log_density) {
    const Model *model = own->model;
    const Rows *rows = own->rows;
    const LawShape shape = LAW_SHAPES[model->law];
    const ptrdiff_t n = rows->n, n_pairs = PAIR(shape.n_indices, 0);
    Law *law = &own->law;
    law->n = n, law->y = rows->y, law->size = model->size ? rows->size : NULL;
    law->constants = model->constants, law->link = model->link,
    law->wants_second = own->wants_second;
    law->work = own->work, law->value = log_density;
    for (ptrdiff_t j = 0; j < n_pairs; j++) law->second[j] = own->local + (shape.n_indices + j) * n;
    for (int d = 0; d < shape.n_indices; d++) {
        vec *row = own->local + d * n;
        law->index[d] = law->first[d] = row;
        law->expected[d] = law->room[d] = row + (shape.n_indices + n_pairs) * n;
        law->factor[d] = 1.0;
    }
    LAW_FUNCTIONS[model->law](law);
    if (model->outer)
        tame(law, own->local, shape.n_indices + n_pairs, own->theta[2 * model->n_params] != 0);
}

FUNCTION void index_evaluate(Class *own, vec *log_density) {
    find_indices(own);
    apply_law(own, log_density);
}

FUNCTION void index_scores(const Class *own, vec *out) {
    const Model *model = own->model;
    const ptrdiff_t n = own->rows->n;
    const vec *x = own->rows->x;
    memset(out, 0, (size_t)(model->n_params * n) * sizeof(vec));
    for (int d = 0; d < LAW_SHAPES[model->law].n_indices; d++) {
        const Index *index = model->indices + d;
        const vec *first = own->law.first[d];
        if (index->position < 0) continue;
        vec *row = out + index->position * n;
        for (ptrdiff_t i = 0; !index->design.values && i < n; i++)
            row[i] += index->factor * first[i];
        for (ptrdiff_t j = 0; j < index->design.n_rows; j++, x += n, row += n)
            for (ptrdiff_t i = 0; i < n; i++) row[i] += first[i] * x[i];
    }
    chain_rows(thresholds_of(model, own->theta), out, n);
}

/* Add the block of a matrix that belongs to two indices, given its weight in each row. Indices
   with a design come first, and no entry of a later one lies above the diagonal. */
FUNCTION void add_block(const Class *own, double *matrix, const vec *const *x, int d, int e,
                        const vec *w) {
    const Index *a = own->model->indices + d, *b = own->model->indices + e;
    const ptrdiff_t q = own->model->n_params, n = own->rows->n;
    double *out = matrix + a->position * q + b->position;
    if (!b->design.values) {
        if (a->position < b->position) out = matrix + b->position * q + a->position;
        *out += a->factor * b->factor * add_up(w, n);
    } else if (!a->design.values) add_dots(out, x[e], b->design.n_rows, w, n);
    else if (d == e) add_cross(own->blas, out, q, x[d], x[d], a->design.n_rows, w, n);
    else add_products(out, q, x[d], a->design.n_rows, x[e], b->design.n_rows, w, n);
}

FUNCTION void index_accumulate(const Class *own, const vec *w) {
    const Model *model = own->model;
    const Law *law = &own->law;
    const ptrdiff_t q = model->n_params, n = own->rows->n;
    const vec *x[MOST_INDICES + 1] = {own->rows->x};
    double *gradient = own->sums, *curvature = gradient + q, *observed = curvature + q * q;
    vec *work = own->work;
    for (int d = 0; d < LAW_SHAPES[model->law].n_indices; d++) {
        const Index *index = model->indices + d;
        const vec *first = law->first[d], *expected = law->expected[d];
        x[d + 1] = x[d] + index->design.n_rows * n;
        if (index->position < 0) continue;
        if (index->design.values)
            add_weighted_dots(gradient + index->position, x[d], index->design.n_rows, w, first, n);
        else {
            double sum = 0.0;
            add_dots(&sum, first, 1, w, n);
            gradient[index->position] += index->factor * sum;
        }
        if (!model->outer) {
            const double factor = law->factor[d];
            if (expected)
                for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * factor * expected[i];
            else
                for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * factor;
            add_block(own, curvature, x, d, d, work);
        }
        for (int e = 0; e <= d; e++) {
            const vec *other = law->first[e], *second = law->second[PAIR(d, e)];
            if (model->indices[e].position < 0) continue;
            /* `add_block` leaves a scalar's factor to its caller, where it crosses a design. */
            const double factor =
                !index->design.values && model->indices[e].design.values ? index->factor : 1.0;
            if (model->outer) {
                for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * factor * first[i] * other[i];
                add_block(own, curvature, x, d, e, work);
            }
            if (own->wants_second) {
                for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * factor * second[i];
                add_block(own, observed, x, d, e, work);
            }
        }
    }
}

FUNCTION void index_finish(const Class *own, const Output *out) {
    const ptrdiff_t q = own->model->n_params;
    const Chain chain = thresholds_of(own->model, own->theta);
    double *gradient = own->sums, *curvature = gradient + q, *observed = curvature + q * q;
    chain_vector(chain, gradient, 1);
    for (double *matrix = curvature; matrix <= (own->wants_second ? observed : curvature) && q;
         matrix += q * q) {
        mirror_lower(matrix, q, q);
        if (chain.count) chain_matrix(chain, matrix, q);
    }
    for (ptrdiff_t j = chain.first + 1; j < q; j++) observed[j * q + j] -= gradient[j];
    scatter(own->model, gradient, curvature, observed, out);
    if (out->summary) memcpy(out->summary, gradient, (size_t)(q + 2 * q * q) * sizeof(double));
}
