/* One class on one tile: log densities, then weighted derivatives and scores.
   Each formula has its NumPy original in mixreg.families. */

#define LOG_TWO_PI 1.8378770664093453
#define MAX_LOG_MEAN 115.0 /* as in mixreg.families.links */

/* Write the class's log densities plus `shift`, and fill its `gradient` and `curvature`. */
FUNCTION void evaluate_class(const Tile *tile, const Block *block, ptrdiff_t k, const double *theta,
                             double shift, vec *log_density) {
    const ptrdiff_t n = tile->n, p = block->n_columns, depth = tile->depth;
    const vec *y = tile->y, *size = tile->size, *constant = tile->constant;
    vec *second = tile->curvature + k * n, *first = tile->gradient + k * depth * n;
    const int choice = block->kind == KIND_CHOICE;
    const vec *offset = block->offset ? tile->offset : NULL;

    for (ptrdiff_t d = 0; d < depth; d++)
        if (choice) combine(first + d * n, tile->offset + d * n, theta, tile->x + d * p * n, p, n);
        else combine(first + d * n, offset, theta + d * p, tile->x, p, n);

    switch (block->kind) {
    case KIND_GAUSSIAN: {
        const double precision = exp(-theta[p]), level = shift - 0.5 * (LOG_TWO_PI + theta[p]);
        for (ptrdiff_t i = 0; i < n; i++) {
            vec residual = y[i] - first[i], weighted = size[i] * precision * residual;
            vec half_square = 0.5 * weighted * residual;
            log_density[i] = constant[i] + level - half_square;
            first[i] = weighted;
            second[i] = half_square - 0.5; /* the score of the log scale */
        }
        break;
    }
    case KIND_POISSON:
        for (ptrdiff_t i = 0; i < n; i++) {
            vec eta = vmin(first[i], splat(MAX_LOG_MEAN)), mean = vexp(eta);
            log_density[i] = y[i] * eta - mean + (constant[i] + shift);
            first[i] = y[i] - mean;
            second[i] = mean;
        }
        break;
    case KIND_LOGIT:
        /* Two short loops overlap their steps better than one long one. */
        for (ptrdiff_t i = 0; i < n; i++) second[i] = vexp(vmin(first[i], -first[i]));
        for (ptrdiff_t i = 0; i < n; i++) log_density[i] = vlog(1.0 + second[i]);
        for (ptrdiff_t i = 0; i < n; i++) {
            vec eta = first[i], zero = splat(0.0), failures = size[i] - y[i];
            vec odds = second[i], large = 1.0 / (1.0 + odds), small = odds * large;
            log_density[i] = (constant[i] + shift) + eta * where_less(eta, zero, y[i], -failures)
                             - size[i] * log_density[i];
            first[i] = where_less(eta, zero, y[i] - size[i] * small, size[i] * small - failures);
            second[i] = size[i] * small * large;
        }
        break;
    default: /* `curvature` holds the logit of what was observed */
        for (ptrdiff_t i = 0; i < n; i++) second[i] = splat(0.0);
        if (!choice)
            for (ptrdiff_t d = 0; d < depth; d++)
                for (ptrdiff_t i = 0; i < n; i++)
                    second[i] = where_less(splat(d + 0.5), y[i], first[d * n + i], second[i]);
        softmax(first, depth, 1, log_density, tile->work, n);
        for (ptrdiff_t i = 0; i < n; i++) log_density[i] = second[i] - log_density[i] + shift;
    }
}

/* One where the response is outcome d + 1, minus that outcome's probability. */
INLINE vec outcome_residual(vec y, ptrdiff_t d, vec probability) {
    vec gap = y - (double)(d + 1);
    return where_less(gap * gap, splat(0.25), splat(1.0), splat(0.0)) - probability;
}

/* Write the class's scores, one row of observations for each parameter. */
FUNCTION void class_scores(const Tile *tile, const Block *block, ptrdiff_t k, vec *out) {
    const ptrdiff_t n = tile->n, p = block->n_columns, depth = tile->depth;
    const vec *first = tile->gradient + k * depth * n, *x = tile->x;
    if (block->kind == KIND_CHOICE) {
        for (ptrdiff_t j = 0; j < p; j++)
            for (ptrdiff_t i = 0; i < n; i++) {
                vec sum = splat(0.0);
                for (ptrdiff_t d = 0; d < depth; d++)
                    sum -= first[d * n + i] * x[(d * p + j) * n + i];
                out[j * n + i] = sum;
            }
        return;
    }
    for (ptrdiff_t d = 0; d < depth; d++) {
        const vec *factor = first;
        if (block->kind == KIND_MULTINOMIAL) {
            for (ptrdiff_t i = 0; i < n; i++)
                tile->work[i] = outcome_residual(tile->y[i], d, first[d * n + i]);
            factor = tile->work;
        }
        for (ptrdiff_t j = 0; j < p; j++)
            for (ptrdiff_t i = 0; i < n; i++) out[(d * p + j) * n + i] = factor[i] * x[j * n + i];
    }
    if (block->kind == KIND_GAUSSIAN)
        memcpy(out + p * n, tile->curvature + k * n, (size_t)n * sizeof(vec));
}

/* Add the class's gradient and the lower part of its curvature under the weights w. */
FUNCTION void accumulate_class(const Tile *tile, const Block *block, ptrdiff_t k, const vec *w,
                               double *gradient, double *curvature) {
    const ptrdiff_t n = tile->n, p = block->n_columns, q = block->n_class_params;
    const ptrdiff_t depth = tile->depth;
    const vec *first = tile->gradient + k * depth * n, *second = tile->curvature + k * n, *x = tile->x;
    const Blas *blas = &tile->blas;
    vec *work = tile->work;

    switch (block->kind) {
    case KIND_CHOICE:
        class_scores(tile, block, k, tile->rows);
        add_dots(gradient, tile->rows, p, w, n);
        for (ptrdiff_t d = 0; d < depth; d++) {
            for (ptrdiff_t i = 0; i < n; i++) work[i] = w[i] * first[d * n + i];
            add_cross(blas, curvature, q, x + d * p * n, x + d * p * n, p, work, n);
        }
        for (ptrdiff_t i = 0; i < n; i++) work[i] = -w[i];
        add_cross(blas, curvature, q, tile->rows, tile->rows, p, work, n);
        break;
    case KIND_MULTINOMIAL:
        for (ptrdiff_t d = 0; d < depth; d++) {
            for (ptrdiff_t i = 0; i < n; i++)
                work[i] = w[i] * outcome_residual(tile->y[i], d, first[d * n + i]);
            add_dots(gradient + d * p, x, p, work, n);
        }
        add_softmax_curvature(blas, curvature, q, first, depth, x, p, w, work, n);
        break;
    default:
        add_weighted_dots(gradient, x, p, w, first, n);
        if (block->kind == KIND_GAUSSIAN) add_dots(gradient + p, second, 1, w, n);
        /* A Gaussian's precision is applied once, by finish_class. */
        const vec *factor = block->kind != KIND_GAUSSIAN ? second : block->size ? tile->size : NULL;
        for (ptrdiff_t i = 0; factor && i < n; i++) work[i] = w[i] * factor[i];
        add_cross(blas, curvature, q, x, x, p, factor ? work : w, n);
    }
}

/* Complete the class's curvature, and add minus its Hessian to the information if there is one. */
FUNCTION void finish_class(const Block *block, const double *theta, double size,
                           const double *gradient, double *curvature, double *information,
                           ptrdiff_t stride) {
    const ptrdiff_t p = block->n_columns, q = block->n_class_params;
    mirror_patches(curvature, q, block->n_predictors, p);
    if (block->kind == KIND_GAUSSIAN) {
        const double precision = exp(-theta[p]);
        for (ptrdiff_t j = 0; j < p * q; j++) curvature[j] *= precision;
        curvature[p * q + p] = 0.5 * size;
    }
    if (!information) return;
    for (ptrdiff_t j = 0; j < q; j++)
        for (ptrdiff_t l = 0; l <= j; l++) information[j * stride + l] += curvature[j * q + l];
    if (block->kind == KIND_GAUSSIAN)
        for (ptrdiff_t l = 0; l < q; l++) information[p * stride + l] += gradient[l];
}
