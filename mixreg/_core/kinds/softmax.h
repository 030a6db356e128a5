/* The multinomial logit and choices of one alternative. `local` holds their probabilities. */

#define ABSENT_LOGIT (-1e300) /* of an alternative that a smaller choice set lacks */

INLINE ptrdiff_t n_columns(const Model *model) { return model->indices[0].design.n_rows; }

/* The information of both is that which is expected. */
FUNCTION void softmax_finish(const Class *own, const Output *out) {
    const ptrdiff_t q = own->model->n_params, p = n_columns(own->model);
    mirror_patches(own->sums + q, q, q / p, p);
    scatter(own->model, own->sums, own->sums + q, own->sums + q, out);
}

FUNCTION Needs multinomial_needs(const Model *model, ptrdiff_t depth) {
    const ptrdiff_t q = model->n_params;
    return (void)depth, (Needs){n_columns(model), q / n_columns(model), 2, 0, q + q * q};
}

FUNCTION void multinomial_evaluate(Class *own, vec *log_density) {
    const ptrdiff_t n = own->rows->n, p = n_columns(own->model), depth = own->model->n_params / p;
    vec *logits = own->local, *observed = own->work + n;
    for (ptrdiff_t i = 0; i < n; i++) observed[i] = splat(0.0);
    for (ptrdiff_t d = 0; d < depth; d++) {
        combine(logits + d * n, NULL, own->theta + d * p, own->rows->x, p, n);
        for (ptrdiff_t i = 0; i < n; i++)
            observed[i] =
                where_less(splat(d + 0.5), own->rows->y[i], logits[d * n + i], observed[i]);
    }
    softmax(logits, depth, 1, log_density, own->work, n);
    for (ptrdiff_t i = 0; i < n; i++) log_density[i] = observed[i] - log_density[i];
}

/* Write one where the response is outcome d + 1, minus that outcome's probability. */
FUNCTION void outcome_residuals(const Class *own, ptrdiff_t d, vec *out) {
    for (ptrdiff_t i = 0, n = own->rows->n; i < n; i++) {
        vec gap = own->rows->y[i] - (double)(d + 1);
        out[i] = where_less(gap * gap, splat(0.25), splat(1.0), splat(0.0)) - own->local[d * n + i];
    }
}

FUNCTION void multinomial_scores(const Class *own, vec *out) {
    const ptrdiff_t n = own->rows->n, p = n_columns(own->model);
    for (ptrdiff_t d = 0; d < own->model->n_params / p; d++) {
        outcome_residuals(own, d, own->work);
        for (ptrdiff_t j = 0; j < p; j++, out += n)
            for (ptrdiff_t i = 0; i < n; i++) out[i] = own->work[i] * own->rows->x[j * n + i];
    }
}

FUNCTION void multinomial_accumulate(const Class *own, const vec *w) {
    const ptrdiff_t n = own->rows->n, p = n_columns(own->model), q = own->model->n_params;
    for (ptrdiff_t d = 0; d < q / p; d++) {
        outcome_residuals(own, d, own->work);
        add_weighted_dots(own->sums + d * p, own->rows->x, p, w, own->work, n);
    }
    add_softmax_curvature(own->blas, own->sums + q, q, own->local, q / p, own->rows->x, p, w,
                          own->work, n);
}

/* A choice set holds each rejected alternative minus the chosen one, and then their offsets. */
FUNCTION Needs choice_needs(const Model *model, ptrdiff_t depth) {
    const ptrdiff_t p = model->n_params;
    return (Needs){depth * (p + 1), depth, 1 + p, 0, p + p * p};
}

FUNCTION void choice_pack(const Model *model, Rows *rows) {
    const Matrix design = model->indices[0].design;
    const ptrdiff_t p = design.n_rows, width = rows->n * LANES;
    double *x = (double *)rows->x, *offset = x + rows->depth * p * width;
    memset(x, 0, (size_t)(rows->depth * p * width) * sizeof(double));
    for (ptrdiff_t i = 0; i < rows->depth * width; i++) offset[i] = ABSENT_LOGIT;
    for (ptrdiff_t i = 0; i < rows->n_obs; i++) {
        const ptrdiff_t *bounds = model->row_bounds + rows->first_obs + i;
        ptrdiff_t chosen = bounds[0];
        for (ptrdiff_t row = bounds[0]; row < bounds[1]; row++)
            chosen = model->response.values[row] != 0.0 ? row : chosen;
        for (ptrdiff_t d = 0; d < bounds[1] - bounds[0] - 1; d++) {
            ptrdiff_t row = bounds[0] + d + (bounds[0] + d >= chosen);
            const double *column = design.values;
            for (ptrdiff_t j = 0; j < p; j++, column += design.stride)
                x[(d * p + j) * width + i] = column[row] - column[chosen];
            offset[d * width + i] =
                model->offset ? model->offset[row] - model->offset[chosen] : 0.0;
        }
    }
}

FUNCTION void choice_evaluate(Class *own, vec *log_density) {
    const ptrdiff_t n = own->rows->n, p = own->model->n_params, depth = own->rows->depth;
    const vec *x = own->rows->x, *offset = x + depth * p * n;
    for (ptrdiff_t d = 0; d < depth; d++)
        combine(own->local + d * n, offset + d * n, own->theta, x + d * p * n, p, n);
    softmax(own->local, depth, 1, log_density, own->work, n);
    for (ptrdiff_t i = 0; i < n; i++) log_density[i] = -log_density[i];
}

FUNCTION void choice_scores(const Class *own, vec *out) {
    const ptrdiff_t n = own->rows->n, p = own->model->n_params, depth = own->rows->depth;
    const vec *x = own->rows->x, *probability = own->local;
    for (ptrdiff_t j = 0; j < p; j++)
        for (ptrdiff_t i = 0; i < n; i++) {
            vec sum = splat(0.0);
            for (ptrdiff_t d = 0; d < depth; d++)
                sum -= probability[d * n + i] * x[(d * p + j) * n + i];
            out[j * n + i] = sum;
        }
}

FUNCTION void choice_accumulate(const Class *own, const vec *w) {
    const ptrdiff_t n = own->rows->n, p = own->model->n_params;
    vec *work = own->work, *scores = work + n;
    choice_scores(own, scores);
    add_dots(own->sums, scores, p, w, n);
    for (ptrdiff_t d = 0; d < own->rows->depth; d++) {
        const vec *x = own->rows->x + d * p * n;
        for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * own->local[d * n + i];
        add_cross(own->blas, own->sums + p, p, x, x, p, work, n);
    }
    for (ptrdiff_t i = 0; i < n; i++) work[i] = -w[i];
    add_cross(own->blas, own->sums + p, p, scores, scores, p, work, n);
}
