/* Independent items. `counts` are their numbers of levels, and the design says which levels a row
   chose. After theta come each level's log probability, its probability, and that of its rivals. */

INLINE ptrdiff_t n_levels(const Model *model) { return model->n_params + model->n_counts; }

FUNCTION Needs items_needs(const Model *model, ptrdiff_t depth) {
    return (void)depth, (Needs){n_levels(model), 0, 1, 3 * n_levels(model), n_levels(model)};
}

/* Each sum over the others is exact where the total less one's own would be rounding error. */
FUNCTION void sum_rivals(const double *values, ptrdiff_t size, double *out) {
    double before = 0.0, after = 0.0;
    for (ptrdiff_t l = 0; l < size; before += values[l++]) out[l] = before;
    for (ptrdiff_t l = size - 1; l >= 0; after += values[l--]) out[l] += after;
}

FUNCTION void items_prepare(const Model *model, double *theta) {
    const ptrdiff_t levels = n_levels(model);
    double *logs = theta + model->n_params;
    for (ptrdiff_t j = 0; j < model->n_counts; j++) {
        const ptrdiff_t size = model->counts[j];
        double top = 0.0, sum = 0.0, *chances = logs + levels;
        for (ptrdiff_t l = 0; l < size; l++) top = fmax(top, logs[l] = l ? *theta++ : 0.0);
        for (ptrdiff_t l = 0; l < size; l++) sum += chances[l] = exp(logs[l] -= top);
        const double log_sum = log(sum);
        for (ptrdiff_t l = 0; l < size; l++) logs[l] -= log_sum, chances[l] /= sum;
        sum_rivals(chances, size, chances + levels);
        logs += size;
    }
}

FUNCTION void items_evaluate(Class *own, vec *log_density) {
    const Model *model = own->model;
    combine(log_density, NULL, own->theta + model->n_params, own->rows->x, n_levels(model),
            own->rows->n);
}

FUNCTION void items_scores(const Class *own, vec *out) {
    const Model *model = own->model;
    const ptrdiff_t n = own->rows->n, levels = n_levels(model);
    const double *chances = own->theta + model->n_params + levels;
    const vec *x = own->rows->x;
    vec *answered = own->work;
    for (ptrdiff_t j = 0; j < model->n_counts; j++) {
        const ptrdiff_t size = model->counts[j];
        memcpy(answered, x, (size_t)n * sizeof(vec));
        for (ptrdiff_t l = 1; l < size; l++)
            for (ptrdiff_t i = 0; i < n; i++) answered[i] += x[l * n + i];
        for (ptrdiff_t l = 1; l < size; l++, out += n)
            for (ptrdiff_t i = 0; i < n; i++)
                out[i] =
                    chances[levels + l] * x[l * n + i] - chances[l] * (answered[i] - x[l * n + i]);
        x += size * n, chances += size;
    }
}

FUNCTION void items_accumulate(const Class *own, const vec *w) {
    add_dots(own->sums, own->rows->x, n_levels(own->model), w, own->rows->n);
}

FUNCTION void items_finish(const Class *own, const Output *out) {
    const Model *model = own->model;
    const ptrdiff_t levels = n_levels(model), *slots = model->slots;
    const double *counts = own->sums, *chances = own->theta + model->n_params + levels;
    double *others = own->theta + model->n_params; /* the logs are not needed again */
    if (out->summary) memcpy(out->summary, counts, (size_t)levels * sizeof(double));
    for (ptrdiff_t j = 0; j < model->n_counts; j++) {
        const ptrdiff_t size = model->counts[j];
        sum_rivals(counts, size, others);
        for (ptrdiff_t l = 1; l < size; l++) {
            const double expected = (counts[l] + others[l]) * chances[l];
            out->gradient[slots[l - 1]] += counts[l] * chances[levels + l] - chances[l] * others[l];
            for (ptrdiff_t m = 1; m < size; m++) {
                const double entry = expected * (l == m ? chances[levels + l] : -chances[m]);
                out->curvature[slots[l - 1] * out->curvature_stride + slots[m - 1]] += entry;
                if (out->information)
                    out->information[slots[l - 1] * out->information_stride + slots[m - 1]] +=
                        entry;
            }
        }
        counts += size, chances += size, slots += size - 1;
    }
}
