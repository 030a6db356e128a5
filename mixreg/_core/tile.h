/* A tile: a few hundred observations of whole units, copied to aligned and padded rows.
   All starts and classes then work on it while it is in the cache. Padding has weight zero. */
#include <stdlib.h>
#include <string.h>

/* Observations, times their alternatives. Rows of 256 would share their places in the cache. */
#define TILE_CELLS 248
#define TILE_MIN_OBS 128        /* worth having however many alternatives there are, */
#define TILE_MAX_CELLS 16384    /* unless one large choice set pads all the others this far */
#define CACHE_LINE 8            /* doubles */
#define ABSENT_LOGIT (-1e300)   /* of an alternative that a smaller choice set lacks */

typedef struct {
    ptrdiff_t first_unit, n_units, first_obs, n_obs;
    ptrdiff_t n, u;  /* vectors in a row of observations, and in a row of units */
    ptrdiff_t depth; /* linear predictors of an observation */
    /* The data. A choice set holds each rejected alternative minus the chosen one. */
    vec *x, *y, *offset, *size, *constant, *repeats, *z, *unit_weights, *unit_sizes;
    /* By class. `gradient` and `curvature` are derivatives in the linear predictor; the models
       with several predictors keep their probabilities in `gradient`. */
    vec *gradient, *curvature, *joint, *prior, *weights, *scores;
    vec *top, *sum, *obs_weights, *work, *rows;
    ptrdiff_t rows_ahead; /* of the next tile's data, that are on their way to the cache */
    Blas blas;
    void *memory;
    ptrdiff_t capacity;
} Tile;

INLINE ptrdiff_t first_obs_of(const Block *block, ptrdiff_t unit) {
    return block->unit_bounds ? block->unit_bounds[unit] : unit;
}

FUNCTION void choose_units(Tile *tile, const Block *block, ptrdiff_t first) {
    ptrdiff_t last = first, depth = block->n_predictors, start = first_obs_of(block, first);
    if (!block->unit_bounds && !block->row_bounds)
        last = first + TILE_CELLS < block->n_units ? first + TILE_CELLS : block->n_units;
    else
        for (; last < block->n_units; last++) {
            ptrdiff_t end = first_obs_of(block, last + 1), deepest = depth;
            if (block->row_bounds)
                for (ptrdiff_t obs = first_obs_of(block, last); obs < end; obs++) {
                    ptrdiff_t rejected = block->row_bounds[obs + 1] - block->row_bounds[obs] - 1;
                    if (rejected > deepest) deepest = rejected;
                }
            ptrdiff_t limit = end - start > TILE_MIN_OBS ? TILE_CELLS : TILE_MAX_CELLS;
            if (last > first && (end - start) * deepest > limit) break;
            depth = deepest;
        }
    tile->first_unit = first;
    tile->n_units = last - first;
    tile->first_obs = start;
    tile->n_obs = first_obs_of(block, last) - start;
    tile->n = (tile->n_obs + LANES - 1) / LANES;
    tile->u = (tile->n_units + LANES - 1) / LANES;
    tile->depth = depth;
}

FUNCTION int reserve(Tile *tile, const Block *block, const Request *request) {
    ptrdiff_t n = tile->n, u = tile->u, latent = request->latent, p = block->n_columns;
    ptrdiff_t q = block->n_class_params, m = block->n_concomitants;
    ptrdiff_t designs = block->kind == KIND_CHOICE ? tile->depth : 1;
    struct { vec **field; ptrdiff_t count; } parts[] = {
        {&tile->x, designs * p * n}, {&tile->y, n}, {&tile->offset, designs * n},
        {&tile->size, n}, {&tile->constant, n}, {&tile->repeats, n}, {&tile->z, m * u},
        {&tile->unit_weights, u}, {&tile->unit_sizes, u},
        {&tile->gradient, latent * tile->depth * n},
        {&tile->curvature, latent * n}, {&tile->joint, latent * u}, {&tile->prior, latent * u},
        {&tile->weights, latent * u}, {&tile->top, u}, {&tile->sum, u}, {&tile->obs_weights, n},
        {&tile->work, n}, {&tile->rows, q * n},
        {&tile->scores, request->with_information ? latent * (q + m) * u : 0},
        {&tile->blas.weighted, q + m >= BLAS_COLUMNS ? BLAS_STRIP * n : 0},
    };
    const size_t n_parts = sizeof parts / sizeof parts[0];
    ptrdiff_t needed = 0;
    for (size_t i = 0; i < n_parts; i++) needed += parts[i].count;
    if (needed > tile->capacity) {
        free(tile->memory);
        tile->memory = malloc((size_t)needed * sizeof(vec) + 64);
        if (!tile->memory) return -1;
        tile->capacity = needed;
    }
    vec *next = (vec *)(((uintptr_t)tile->memory + 63) & ~(uintptr_t)63);
    for (size_t i = 0; i < n_parts; next += parts[i++].count) *parts[i].field = next;
    return 0;
}

/* Copy `count` values from `first` on, or fill with `absent` when there is no source. */
FUNCTION void pack(vec *out, const double *source, ptrdiff_t first, ptrdiff_t count,
                   double absent) {
    const ptrdiff_t whole = count / LANES;
    if (source) for (ptrdiff_t i = 0; i < whole; i++) out[i] = load(source + first + i * LANES);
    else for (ptrdiff_t i = 0; i < whole; i++) out[i] = splat(absent);
    if (count % LANES) out[whole] = splat(0.0);
    for (ptrdiff_t i = whole * LANES; i < count; i++)
        ((double *)out)[i] = source ? source[first + i] : absent;
}

/* Ask for one more row of the next tile's data, so that memory is read during the arithmetic. */
FUNCTION void look_ahead(Tile *tile, const Block *block) {
    const ptrdiff_t j = tile->rows_ahead++, p = block->n_columns;
    const ptrdiff_t first = tile->first_obs + tile->n_obs;
    if (j > p + 1 || block->row_bounds || first + tile->n_obs > first_obs_of(block, block->n_units))
        return;
    const double *row = j < p ? block->design + j * block->design_stride
                              : j == p ? block->response : block->constant;
    for (ptrdiff_t i = 0; row && i < tile->n_obs; i += CACHE_LINE) prefetch(row + first + i);
}

FUNCTION void pack_choices(Tile *tile, const Block *block) {
    ptrdiff_t p = block->n_columns, width = tile->n * LANES;
    double *x = (double *)tile->x, *offset = (double *)tile->offset;
    memset(x, 0, (size_t)(tile->depth * p * width) * sizeof(double));
    for (ptrdiff_t i = 0; i < tile->depth * width; i++) offset[i] = ABSENT_LOGIT;
    for (ptrdiff_t i = 0; i < tile->n_obs; i++) {
        const ptrdiff_t *bounds = block->row_bounds + tile->first_obs + i;
        ptrdiff_t chosen = bounds[0];
        for (ptrdiff_t row = bounds[0]; row < bounds[1]; row++)
            chosen = block->response[row] != 0.0 ? row : chosen;
        for (ptrdiff_t d = 0; d < bounds[1] - bounds[0] - 1; d++) {
            ptrdiff_t row = bounds[0] + d + (bounds[0] + d >= chosen);
            const double *column = block->design;
            for (ptrdiff_t j = 0; j < p; j++, column += block->design_stride)
                x[(d * p + j) * width + i] = column[row] - column[chosen];
            offset[d * width + i] =
                block->offset ? block->offset[row] - block->offset[chosen] : 0.0;
        }
    }
}

/* Sum each of `rows` rows of observations within units, counting an observation's repeats. */
FUNCTION void sum_units(const Tile *tile, const Block *block, vec *out, const vec *values,
                        ptrdiff_t rows) {
    const ptrdiff_t *bounds = block->unit_bounds + tile->first_unit;
    const double *repeats = (const double *)tile->repeats;
    for (ptrdiff_t j = 0; j < rows; j++) {
        const double *row = (const double *)(values + j * tile->n);
        double *sums = (double *)(out + j * tile->u);
        out[(j + 1) * tile->u - 1] = splat(0.0);
        for (ptrdiff_t unit = 0, i = 0; unit < tile->n_units; unit++) {
            double sum = 0.0;
            for (ptrdiff_t end = bounds[unit + 1] - tile->first_obs; i < end; i++)
                sum += row[i] * repeats[i];
            sums[unit] = sum;
        }
    }
}

/* Give each observation its unit's weight, times its repeats. */
FUNCTION const vec *spread_units(const Tile *tile, const Block *block, const vec *weights) {
    if (!block->unit_bounds) return weights;
    const ptrdiff_t *bounds = block->unit_bounds + tile->first_unit;
    double *out = (double *)tile->obs_weights;
    tile->obs_weights[tile->n - 1] = splat(0.0);
    for (ptrdiff_t unit = 0, i = 0; unit < tile->n_units; unit++) {
        double weight = ((const double *)weights)[unit];
        for (ptrdiff_t end = bounds[unit + 1] - tile->first_obs; i < end; i++) out[i] = weight;
    }
    for (ptrdiff_t i = 0; i < tile->n; i++) tile->obs_weights[i] *= tile->repeats[i];
    return tile->obs_weights;
}

FUNCTION int load_tile(Tile *tile, const Block *block, const Request *request, ptrdiff_t unit) {
    choose_units(tile, block, unit);
    if (reserve(tile, block, request)) return -1;
    ptrdiff_t obs = tile->first_obs, count = tile->n_obs;
    if (block->kind == KIND_CHOICE) pack_choices(tile, block);
    else {
        for (ptrdiff_t j = 0; j < block->n_columns; j++)
            pack(tile->x + j * tile->n, block->design + j * block->design_stride, obs, count, 0.0);
        pack(tile->y, block->response, obs, count, 0.0);
        if (block->offset) pack(tile->offset, block->offset, obs, count, 0.0);
        pack(tile->size, block->size, obs, count, 1.0);
        pack(tile->constant, block->constant, obs, count, 0.0);
    }
    const int needs_z = block->concomitants || request->with_information;
    for (ptrdiff_t j = 0; needs_z && j < block->n_concomitants; j++) {
        const double *z = block->concomitants;
        pack(tile->z + j * tile->u, z ? z + j * block->concomitant_stride : NULL, unit,
             tile->n_units, 1.0);
    }
    pack(tile->unit_weights, block->unit_weights, unit, tile->n_units, 1.0);
    if (block->unit_bounds) {
        pack(tile->repeats, block->repeats, obs, count, 1.0);
        pack(tile->work, NULL, 0, count, 1.0);
        sum_units(tile, block, tile->unit_sizes, tile->work, 1);
    }
    tile->rows_ahead = 0;
    return 0;
}
