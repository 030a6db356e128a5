/* A tile: a few hundred observations of whole units, copied to aligned and padded rows.
   All starts and classes then work on it while it is in the cache. */

/* Observations, times their alternatives. Rows of 256 would share their places in the cache. */
#define TILE_CELLS 248
#define TILE_MIN_OBS 128     /* worth having however many alternatives there are, */
#define TILE_MAX_CELLS 16384 /* unless one large choice set pads all the others this far */
#define TILE_FEW_OBS 80      /* for the kinds that have many rows and do little with each */
#define CACHE_LINE 8         /* doubles */

static const Kind KINDS[] = {
    {index_needs, pack_observations, index_prepare, index_evaluate, index_scores, index_accumulate,
     index_finish},
    {multinomial_needs, pack_observations, NULL, multinomial_evaluate, multinomial_scores,
     multinomial_accumulate, softmax_finish},
    {choice_needs, choice_pack, NULL, choice_evaluate, choice_scores, choice_accumulate,
     softmax_finish},
    {items_needs, pack_observations, items_prepare, items_evaluate, items_scores, items_accumulate,
     items_finish},
    {mixed_needs, pack_observations, mixed_prepare, mixed_evaluate, mixed_scores, mixed_accumulate,
     mixed_finish},
    {hazards_needs, pack_observations, hazards_prepare, hazards_evaluate, hazards_scores,
     hazards_accumulate, hazards_finish},
    {intercept_needs, intercept_pack, index_prepare, intercept_evaluate, intercept_scores,
     intercept_accumulate, intercept_finish},
};

/* A model of one class. Its numbers for one start begin at `theta` and `sums` within the start's.
 */
typedef struct {
    Class own;
    const Kind *kind;
    ptrdiff_t k, theta, sums;
} Member;

typedef struct {
    ptrdiff_t first_unit, n_units, u; /* u vectors make a row of units */
    vec *z, *unit_weights, *copies, *unit_sizes, *log_weights;
    vec *joint, *prior, *weights, *scores; /* by class */
    vec *top, *sum, *by_obs, *by_unit, *work;
    Rows *rows; /* of each model */
    Member *members;
    ptrdiff_t n_members;
    ptrdiff_t rows_ahead; /* of the next tile's data, that are on their way to the cache */
    Blas blas;
    void *memory;
    ptrdiff_t capacity;
} Tile;

INLINE ptrdiff_t first_obs_of(const Model *model, ptrdiff_t unit) {
    return model->unit_bounds ? model->unit_bounds[unit] : unit;
}

INLINE ptrdiff_t larger(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }

FUNCTION ptrdiff_t deepest(const Model *model, ptrdiff_t first_obs, ptrdiff_t end,
                           ptrdiff_t depth) {
    for (ptrdiff_t obs = first_obs; model->row_bounds && obs < end; obs++)
        depth = larger(depth, model->row_bounds[obs + 1] - model->row_bounds[obs] - 1);
    return depth;
}

/* Return the end of the units from `first` on, before `limit`, that fit a tile of this model. */
FUNCTION ptrdiff_t last_unit(const Model *model, ptrdiff_t first, ptrdiff_t limit) {
    const int is_tall =
        model->kind == KIND_MIXED || (model->kind == KIND_ITEMS && n_levels(model) > 16);
    const ptrdiff_t cells = is_tall ? TILE_FEW_OBS : TILE_CELLS, start = first_obs_of(model, first);
    if (!model->unit_bounds && !model->row_bounds)
        return first + cells < limit ? first + cells : limit;
    ptrdiff_t last = first, depth = 1;
    for (; last < limit; last++) {
        const ptrdiff_t end = first_obs_of(model, last + 1);
        const int is_small = model->row_bounds && end - start <= TILE_MIN_OBS;
        depth = deepest(model, first_obs_of(model, last), end, depth);
        if (last > first && (end - start) * depth > (is_small ? TILE_MAX_CELLS : cells)) break;
    }
    return last;
}

FUNCTION void choose_units(Tile *tile, const Block *block, ptrdiff_t first) {
    ptrdiff_t last = first + TILE_CELLS < block->n_units ? first + TILE_CELLS : block->n_units;
    for (ptrdiff_t j = 0; j < block->n_models; j++)
        last = last_unit(block->models + j, first, last);
    tile->first_unit = first;
    tile->n_units = last - first;
    tile->u = (tile->n_units + LANES - 1) / LANES;
    for (ptrdiff_t j = 0; j < block->n_models; j++) {
        const Model *model = block->models + j;
        Rows *rows = tile->rows + j;
        rows->first_obs = first_obs_of(model, first);
        rows->n_obs = first_obs_of(model, last) - rows->first_obs;
        rows->n = (rows->n_obs + LANES - 1) / LANES;
        rows->depth = deepest(model, rows->first_obs, rows->first_obs + rows->n_obs, 1);
    }
}

/* Give every row its place after `memory`, and return how many vectors they take. Without memory,
   only count them. */
FUNCTION ptrdiff_t arrange(Tile *tile, const Block *block, const Request *request, vec *memory) {
    const ptrdiff_t u = tile->u, latent = request->latent,
                    r = block->n_theta + block->n_concomitants;
    ptrdiff_t used = 0, longest = u, work = u, by_obs = 0;
#define PLACE(field, count) ((field) = memory ? memory + used : NULL, used += (count))
    for (ptrdiff_t j = 0; j < block->n_models; j++) {
        const Model *model = block->models + j;
        Rows *rows = tile->rows + j;
        const Needs needs = KINDS[model->kind].needs(model, rows->depth);
        PLACE(rows->x, needs.x * rows->n), PLACE(rows->y, model->response.n_rows * rows->n);
        PLACE(rows->offset, rows->n), PLACE(rows->size, rows->n);
        PLACE(rows->constant, rows->n), PLACE(rows->repeats, rows->n);
        for (Member *member = tile->members; member < tile->members + tile->n_members; member++)
            if (member->own.model == model) PLACE(member->own.local, needs.local * rows->n);
        longest = larger(longest, rows->n * (model->kind == KIND_INTERCEPT ? rows->depth + 1 : 1));
        work = larger(work, needs.work * rows->n);
        by_obs = larger(by_obs, (request->with_information ? model->n_params + 1 : 1) * rows->n);
    }
    PLACE(tile->z, block->n_concomitants * u),
        PLACE(tile->log_weights, block->log_weights.n_rows * u);
    PLACE(tile->unit_weights, u), PLACE(tile->copies, u), PLACE(tile->unit_sizes, u);
    PLACE(tile->joint, latent * u), PLACE(tile->prior, latent * u),
        PLACE(tile->weights, latent * u);
    PLACE(tile->top, u), PLACE(tile->sum, u), PLACE(tile->by_unit, u);
    PLACE(tile->by_obs, by_obs), PLACE(tile->work, work);
    PLACE(tile->scores, request->with_information ? latent * r * u : 0);
    PLACE(tile->blas.weighted, r >= BLAS_COLUMNS ? BLAS_STRIP * longest : 0);
#undef PLACE
    for (ptrdiff_t j = 0; j < tile->n_members; j++) tile->members[j].own.work = tile->work;
    return used;
}

/* Ask for one more row of the next tile's data, so that memory is read during the arithmetic. */
FUNCTION void look_ahead(Tile *tile, const Block *block) {
    const Model *model = block->models;
    const Matrix design = model->indices[0].design;
    const ptrdiff_t j = tile->rows_ahead++, p = design.n_rows, count = tile->rows->n_obs;
    const ptrdiff_t first = tile->rows->first_obs + count;
    if (j > p + 1 || model->row_bounds || first + count > first_obs_of(model, block->n_units))
        return;
    const double *row = j < p    ? design.values + j * design.stride
                        : j == p ? model->response.values
                                 : model->constant;
    for (ptrdiff_t i = 0; row && i < count; i += CACHE_LINE) prefetch(row + first + i);
}

/* Return a row of a model's observations summed within units, counting their repeats. */
FUNCTION const vec *sum_units(const Tile *tile, const Class *own, const vec *values) {
    if (!own->model->unit_bounds) return values;
    const ptrdiff_t *bounds = own->model->unit_bounds + tile->first_unit;
    const double *repeats = (const double *)own->rows->repeats, *row = (const double *)values;
    tile->by_unit[tile->u - 1] = splat(0.0);
    if (own->rows->n_single) {
        double *out = (double *)tile->by_unit;
        for (ptrdiff_t unit = 0; unit < own->rows->n_single; unit++) {
            const ptrdiff_t i = bounds[unit] - bounds[0];
            const double either[2] = {0.0, row[i] * repeats[i]};
            out[unit] = either[bounds[unit + 1] - bounds[unit]];
        }
        for (ptrdiff_t unit = own->rows->n_single; unit < tile->n_units; unit++) out[unit] = 0.0;
        return tile->by_unit;
    }
    for (ptrdiff_t unit = 0, i = 0; unit < tile->n_units; unit++) {
        double sum = 0.0;
        for (ptrdiff_t end = bounds[unit + 1] - bounds[0]; i < end; i++) sum += row[i] * repeats[i];
        ((double *)tile->by_unit)[unit] = sum;
    }
    return tile->by_unit;
}

/* Give each of a model's observations its unit's weight, times its repeats. */
FUNCTION const vec *spread_units(const Tile *tile, const Class *own, const vec *weights) {
    if (!own->model->unit_bounds) return weights;
    const ptrdiff_t *bounds = own->model->unit_bounds + tile->first_unit, n = own->rows->n;
    double *out = (double *)tile->by_obs;
    tile->by_obs[n - 1] = splat(0.0);
    /* What a unit without an observation writes, the next one overwrites. */
    for (ptrdiff_t unit = 0; unit < own->rows->n_single; unit++)
        out[bounds[unit] - bounds[0]] = ((const double *)weights)[unit];
    for (ptrdiff_t unit = 0, i = 0; !own->rows->n_single && unit < tile->n_units; unit++) {
        double weight = ((const double *)weights)[unit];
        for (ptrdiff_t end = bounds[unit + 1] - bounds[0]; i < end; i++) out[i] = weight;
    }
    for (ptrdiff_t i = 0; i < n; i++) tile->by_obs[i] *= own->rows->repeats[i];
    return tile->by_obs;
}

FUNCTION void pack_units(const Tile *tile, vec *out, Matrix matrix, ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < count; j++) {
        const double *row = matrix.values ? matrix.values + j * matrix.stride : NULL;
        pack(out + j * tile->u, row, tile->first_unit, tile->n_units, 1.0);
    }
}

/* Return `n_single` of some units, which have at least one observation between them. */
FUNCTION ptrdiff_t count_single(const ptrdiff_t *bounds, ptrdiff_t n_units) {
    if (bounds[n_units] - bounds[0] > n_units) return 0;
    ptrdiff_t lengths = 0;
    for (ptrdiff_t unit = 0; unit < n_units; unit++) lengths |= bounds[unit + 1] - bounds[unit];
    if (lengths > 1) return 0;
    while (bounds[n_units - 1] == bounds[n_units]) n_units--;
    return n_units;
}

FUNCTION int load_tile(Tile *tile, const Block *block, const Request *request, ptrdiff_t unit) {
    choose_units(tile, block, unit);
    const ptrdiff_t needed = arrange(tile, block, request, NULL);
    if (needed > tile->capacity) {
        free(tile->memory);
        tile->memory = malloc((size_t)needed * sizeof(vec) + 64);
        if (!tile->memory) return -1;
        tile->capacity = needed;
    }
    arrange(tile, block, request, (vec *)(((uintptr_t)tile->memory + 63) & ~(uintptr_t)63));
    for (ptrdiff_t j = 0; j < block->n_models; j++) {
        const Model *model = block->models + j;
        Rows *rows = tile->rows + j;
        if (!rows->n_obs) continue;
        KINDS[model->kind].pack(model, rows);
        pack_rows(rows->constant, (Matrix){model->constant, 1, 0}, rows);
        if (!model->unit_bounds) continue;
        pack(rows->repeats, model->repeats, rows->first_obs, rows->n_obs, 1.0);
        rows->n_single = count_single(model->unit_bounds + unit, tile->n_units);
    }
    if (block->concomitants.values || request->with_information)
        pack_units(tile, tile->z, block->concomitants, block->n_concomitants);
    pack_units(tile, tile->log_weights, block->log_weights, block->log_weights.n_rows);
    pack(tile->unit_weights, block->unit_weights, unit, tile->n_units, 1.0);
    if (block->unit_sizes) pack(tile->unit_sizes, block->unit_sizes, unit, tile->n_units, 1.0);
    tile->rows_ahead = 0;
    return 0;
}
