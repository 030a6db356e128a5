/* Proportional hazards that are constant within intervals, as in
   mixreg.families.survival.piecewise. The design's last counts[0] rows are the time spent in each
   interval, and the response is the interval of the event, or -1. `local` holds the relative risk
   and the cumulative hazard. */

INLINE ptrdiff_t n_predictors(const Model *model) { return n_columns(model) - model->counts[0]; }

FUNCTION Needs hazards_needs(const Model *model, ptrdiff_t depth) {
    const ptrdiff_t q = model->n_params;
    return (void)depth, (Needs){n_columns(model), 2, 1, model->counts[0], q + q * q};
}

/* After theta comes each interval's hazard over that of the first. */
FUNCTION void hazards_prepare(const Model *model, double *theta) {
    const ptrdiff_t q = model->n_params, p = n_predictors(model);
    theta[q] = 1.0;
    for (ptrdiff_t j = p; j < q; j++) theta[q + 1 + j - p] = exp(fmin(theta[j], MAX_LOG_MEAN));
}

/* One where the event is in this interval, and otherwise zero. */
INLINE vec event_in(vec y, ptrdiff_t interval) {
    vec gap = y - (double)interval;
    return where_less(gap * gap, splat(0.25), splat(1.0), splat(0.0));
}

INLINE vec any_event(vec y) { return 1.0 - event_in(y, -1); }

FUNCTION void hazards_evaluate(Class *own, vec *log_density) {
    const Model *model = own->model;
    const Rows *rows = own->rows;
    const ptrdiff_t n = rows->n, q = model->n_params, p = n_predictors(model);
    vec *risk = own->local, *cumulative = own->local + n;
    combine(risk, model->offset ? rows->offset : NULL, own->theta, rows->x, p, n);
    combine(cumulative, NULL, own->theta + q, rows->x + p * n, model->counts[0], n);
    for (ptrdiff_t i = 0; i < n; i++) {
        const vec eta = vmin(risk[i], splat(MAX_LOG_MEAN));
        risk[i] = vexp(eta), cumulative[i] *= risk[i];
        log_density[i] = any_event(rows->y[i]) * eta - cumulative[i];
    }
    for (ptrdiff_t j = p; j < q; j++) {
        const double level = fmin(own->theta[j], MAX_LOG_MEAN);
        for (ptrdiff_t i = 0; i < n; i++) log_density[i] += level * event_in(rows->y[i], j - p + 1);
    }
}

FUNCTION void hazards_scores(const Class *own, vec *out) {
    const ptrdiff_t n = own->rows->n, q = own->model->n_params, p = n_predictors(own->model);
    const vec *x = own->rows->x, *y = own->rows->y, *risk = own->local, *cumulative = risk + n;
    for (ptrdiff_t j = 0; j < p; j++, out += n)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (any_event(y[i]) - cumulative[i]) * x[j * n + i];
    for (ptrdiff_t j = 1; j <= q - p; j++, out += n)
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = event_in(y[i], j) - own->theta[q + j] * risk[i] * x[(p + j) * n + i];
}

/* The rows of the intervals still lack their hazards, and their gradient the expected events. */
FUNCTION void hazards_accumulate(const Class *own, const vec *w) {
    const ptrdiff_t n = own->rows->n, q = own->model->n_params, p = n_predictors(own->model);
    const vec *x = own->rows->x, *y = own->rows->y, *risk = own->local, *cumulative = risk + n;
    const vec *later = x + (p + 1) * n;
    double *gradient = own->sums, *curvature = gradient + q;
    vec *work = own->work;
    for (ptrdiff_t i = 0; i < n; i++) work[i] = any_event(y[i]) - cumulative[i];
    add_weighted_dots(gradient, x, p, w, work, n);
    for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * cumulative[i];
    add_cross(own->blas, curvature, q, x, x, p, work, n);
    for (ptrdiff_t j = p; j < q; j++) {
        for (ptrdiff_t i = 0; i < n; i++) work[i] = event_in(y[i], j - p + 1);
        add_dots(gradient + j, work, 1, w, n);
    }
    for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * risk[i];
    add_products(curvature + p * q, q, later, q - p, x, p, work, n);
    for (ptrdiff_t j = p; j < q; j++)
        add_dots(curvature + j * q + j, later + (j - p) * n, 1, work, n);
}

/* The observed information is that which is expected, given the times at risk. */
FUNCTION void hazards_finish(const Class *own, const Output *out) {
    const ptrdiff_t q = own->model->n_params, p = n_predictors(own->model);
    double *gradient = own->sums, *curvature = gradient + q;
    for (ptrdiff_t j = p; j < q; j++) {
        for (ptrdiff_t l = 0; l <= j; l++) curvature[j * q + l] *= own->theta[q + 1 + j - p];
        gradient[j] -= curvature[j * q + j];
    }
    mirror_lower(curvature, q, q);
    scatter(own->model, gradient, curvature, curvature, out);
}
