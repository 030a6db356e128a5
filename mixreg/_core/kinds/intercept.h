/* Any law, with a normal intercept for each group integrated out. An observation is a group.
   The model is the law's, whose first design ends in a row of zeros: the parameter of that row is
   the intercept's standard deviation. mixreg.families.mixed.quadrature explains the rule and its
   constants. The modes are found with rows in the lanes, and the sums are taken with nodes there.
 */

#define LARGEST_SD 20.0
#define AT_MODE 0.04
#define MOST_MODE_STEPS 50
#define RESOLUTION 64.0
#define DROP 32.0
#define MOST_NODES 4096

/* The search for one group's mode, in standard deviations of the intercept. */
typedef struct {
    double z, low, high, top, information;
    int found;
} Mode;

/* The law on all rows of a tile's groups, and what is kept for each group. */
typedef struct {
    Rows rows;
    Class law;
    const ptrdiff_t *bounds;
    ptrdiff_t root; /* the position of the standard deviation */
    /* By group: the score, what the intercept takes from the information, and KEPT_CURVATURE's. */
    vec *scores, *missing, *known;
} Groups;

INLINE ptrdiff_t root_of(const Model *model) { return model->indices[0].design.n_rows - 1; }

FUNCTION Needs intercept_needs(const Model *model, ptrdiff_t depth) {
    const Needs law = index_needs(model, depth);
    const ptrdiff_t q = model->n_params, rows = depth + 1, y = model->response.n_rows;
    const ptrdiff_t by_row = MOST_INDICES + 2 + y + law.local + law.work + PAIR(MOST_INDICES, 0);
    return (Needs){rows * (law.x + y + 2), q + PAIR(q, 0) + 1 + rows * law.local,
                   sizeof(Mode) / sizeof(double) + rows * by_row + 4 * q + PAIR(q, 0), law.derived,
                   law.sums + q + q * q + PAIR(q, 0) + 1};
}

FUNCTION Rows rows_of_groups(const Model *model, const Rows *groups) {
    const ptrdiff_t *bounds = model->row_bounds + groups->first_obs;
    Rows rows = *groups;
    rows.first_obs = bounds[0], rows.n_obs = bounds[groups->n_obs] - bounds[0];
    rows.n = (rows.n_obs + LANES - 1) / LANES;
    rows.y = rows.x + index_needs(model, 1).x * rows.n;
    rows.offset = rows.y + model->response.n_rows * rows.n, rows.size = rows.offset + rows.n;
    return rows;
}

FUNCTION void intercept_pack(const Model *model, Rows *groups) {
    Rows rows = rows_of_groups(model, groups);
    pack_observations(model, &rows);
}

FUNCTION void lay_out_groups(const Class *own, Groups *at) {
    const ptrdiff_t q = own->model->n_params, n = own->rows->n;
    at->rows = rows_of_groups(own->model, own->rows);
    at->bounds = own->model->row_bounds + own->rows->first_obs, at->root = root_of(own->model);
    at->scores = own->local, at->missing = at->scores + q * n;
    at->known = at->missing + PAIR(q, 0) * n;
    at->law = *own;
    at->law.rows = &at->rows, at->law.local = at->known + n, at->law.wants_second = 1;
}

/* Take one step of Newton's method, kept within the bounds that are known. */
INLINE void approach(Mode *mode, double sd, double slope, double curvature) {
    *(slope > 0 ? &mode->low : &mode->high) = mode->z;
    const double reach = 2.0 / fabs(sd) + 0.5 * fabs(mode->z), step = slope / curvature;
    mode->z += step > reach ? reach : step < -reach ? -reach : step;
    if (!(mode->low < mode->z && mode->z < mode->high)) mode->z = 0.5 * (mode->low + mode->high);
}

/* `indices` holds the rows' indices without an intercept, and `value` is room for one more row. */
FUNCTION void find_modes(Groups *at, ptrdiff_t n_groups, double sd, const vec *indices, vec *value,
                         Mode *modes) {
    const ptrdiff_t n = at->rows.n, n_varying = LAW_SHAPES[at->law.model->law].n_varying;
    const Law *law = &at->law.law;
    for (ptrdiff_t g = 0; g < n_groups; g++) modes[g] = (Mode){0.0, -1e300, 1e300, 0.0, 0.0, 0};
    for (ptrdiff_t steps = 1, left = n_groups; left && steps <= MOST_MODE_STEPS; steps++) {
        memcpy(at->law.local, indices, (size_t)(n_varying * n) * sizeof(vec));
        for (ptrdiff_t g = 0, i = 0; g < n_groups; g++)
            for (; i < at->bounds[g + 1] - at->bounds[0]; i++)
                ((double *)at->law.local)[i] += sd * modes[g].z;
        apply_law(&at->law, value);
        for (ptrdiff_t g = 0; g < n_groups; g++) {
            Mode *mode = modes + g;
            double top = -0.5 * mode->z * mode->z, score = 0.0, information = 0.0;
            if (mode->found) continue;
            for (ptrdiff_t row = at->bounds[g]; row < at->bounds[g + 1]; row++) {
                const ptrdiff_t i = row - at->bounds[0];
                top += ((const double *)value)[i], score += ((const double *)law->first[0])[i];
                information += ((const double *)law->second[0])[i];
            }
            mode->top = top, mode->information = information > 0 ? information : 0.0;
            const double slope = sd * score - mode->z, curvature = 1 + sd * sd * mode->information;
            mode->found = !(slope * slope > AT_MODE * curvature);
            left -= mode->found;
            if (!mode->found && steps < MOST_MODE_STEPS) approach(mode, sd, slope, curvature);
        }
    }
}

/* Add the derivatives in theta of a sum over one group's rows, given those in index d. */
INLINE void add_in_theta(vec *out, const Groups *at, int d, const vec *derivative, ptrdiff_t first,
                         ptrdiff_t count) {
    const Index *index = at->law.model->indices + d;
    const ptrdiff_t width = at->rows.n * LANES;
    const double *x = (const double *)at->rows.x + first;
    if (index->position < 0) return;
    for (int e = 0; e < d; e++) x += at->law.model->indices[e].design.n_rows * width;
    if (!index->design.values)
        for (ptrdiff_t i = 0; i < count; i++) out[index->position] += index->factor * derivative[i];
    for (ptrdiff_t j = 0; j < index->design.n_rows - (d == 0); j++, x += width) {
        vec sum = splat(0.0);
        for (ptrdiff_t i = 0; i < count; i++) sum += x[i] * derivative[i];
        out[index->position + j] += sum;
    }
}

INLINE vec sum_rows(const vec *values, ptrdiff_t count) {
    vec sum = splat(0.0);
    for (ptrdiff_t i = 0; i < count; i++) sum += values[i];
    return sum;
}

/* Give each of a group's rows a vector of its own, in which every lane has its value. */
INLINE void splat_rows(vec *out, const vec *source, ptrdiff_t n_lines, const Groups *at,
                       ptrdiff_t first, ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < n_lines; j++)
        for (ptrdiff_t i = 0; i < count; i++)
            out[j * count + i] = splat(((const double *)(source + j * at->rows.n))[first + i]);
}

/* Return the log density of group g, and write its derivatives. The law's second derivatives on
   its rows become their means over the intercept. */
FUNCTION double integrate(const Class *own, const Groups *at, ptrdiff_t g, double sd, Mode mode,
                          const vec *indices, vec *room) {
    const Model *model = own->model;
    const LawShape shape = LAW_SHAPES[model->law];
    const ptrdiff_t q = model->n_params, width = own->rows->n * LANES, root = at->root;
    const ptrdiff_t first = at->bounds[g] - at->bounds[0], m = at->bounds[g + 1] - at->bounds[g];
    const ptrdiff_t n_pairs = own->wants_second ? PAIR(shape.n_indices, 0) : 0;
    const double curvature = 1.0 + sd * sd * mode.information;
    const double step =
        6.283185307179586 / sqrt(RESOLUTION * curvature + model->roughness * sd * sd);
    const double is_free = fabs(sd) < LARGEST_SD;
    const vec zero = splat(0.0);
    vec *score = room, *cross = score + q, *centre = cross + q, *mean = centre + q,
        *missing = mean + q;
    vec *seconds = missing + PAIR(q, 0), *value = seconds + n_pairs * m, mass = zero, lanes = zero;
    Rows rows = {.n = m, .y = value + m};
    rows.size = rows.y + shape.n_responses * m;
    Class nodes = at->law;
    nodes.rows = &rows, nodes.work = rows.size + m, nodes.local = nodes.work + LAW_WORK * m;
    nodes.wants_second = own->wants_second;
    memset(centre, 0, (size_t)(value - centre) * sizeof(vec));
    splat_rows(rows.y, at->rows.y, shape.n_responses, at, first, m);
    splat_rows(rows.size, at->rows.size, model->size != NULL, at, first, m);
    for (int j = 0; j < LANES; j++) ((double *)&lanes)[j] = j;

    for (int side = 0; side < 2; side++) {
        /* A group whose mode is out of reach is all but impossible, and has a single node. */
        const double limit = mode.found ? MOST_NODES : 1 - side;
        for (double k = 0; k < limit; k += LANES) {
            const vec z = mode.z + (side ? -step : step) * (lanes + (k + side));
            splat_rows(nodes.local, indices, shape.n_varying, at, first, m);
            for (ptrdiff_t i = 0; i < m; i++) nodes.local[i] += sd * z;
            apply_law(&nodes, value);
            vec height = sum_rows(value, m) - 0.5 * z * z - mode.top;
            if (!mode.found) height = zero;
            height = where_less(lanes + k, splat(limit), height, splat(-DROP));
            const vec weight =
                where_less(splat(-DROP), height, vexp(vmin(height, splat(300.0))), zero);
            const vec root_column = is_free * z;
            memset(score, 0, (size_t)(2 * q) * sizeof(vec));
            for (int d = 0; d < shape.n_indices; d++) {
                add_in_theta(score, at, d, nodes.law.first[d], first, m);
                if (n_pairs) add_in_theta(cross, at, d, nodes.law.second[PAIR(d, 0)], first, m);
            }
            score[root] = root_column * sum_rows(nodes.law.first[0], m);
            mass += weight;
            /* Moments about the score at the mode do not cancel. */
            for (ptrdiff_t j = 0; j < q; j++) {
                if (!side && !k) centre[j] = splat(lane(score[j], 0));
                score[j] -= centre[j];
                mean[j] += weight * score[j];
            }
            if (n_pairs) {
                cross[root] = root_column * sum_rows(nodes.law.second[0], m);
                for (ptrdiff_t i = 0; i < n_pairs * m; i++)
                    seconds[i] += weight * nodes.law.second[0][i];
                for (ptrdiff_t j = 0; j < q; j++) {
                    const vec weighted = weight * score[j];
                    for (ptrdiff_t l = 0; l <= j; l++) missing[PAIR(j, l)] += weighted * score[l];
                    missing[j < root ? PAIR(root, j) : PAIR(j, root)] -=
                        weight * root_column * cross[j];
                }
            }
            if (!(lane(height, LANES - 1) > -DROP)) break;
        }
    }

    const double sum = total(mass), inverse = sum > 0 ? 1.0 / sum : 0.0;
    double *scores = (double *)at->scores + g;
    for (ptrdiff_t j = 0; j < q; j++) scores[j * width] = total(mean[j]) * inverse;
    for (ptrdiff_t j = 0; n_pairs && j < q; j++)
        for (ptrdiff_t l = 0; l <= j; l++)
            ((double *)at->missing)[PAIR(j, l) * width + g] =
                total(missing[PAIR(j, l)]) * inverse - scores[j * width] * scores[l * width];
    for (ptrdiff_t j = 0; j < q; j++) scores[j * width] += lane(centre[j], 0);
    for (ptrdiff_t j = 0; j < n_pairs; j++)
        for (ptrdiff_t i = 0; i < m; i++)
            ((double *)at->law.law.second[j])[first + i] = total(seconds[j * m + i]) * inverse;
    ((double *)at->known)[g] = mode.information / curvature;
    const double density = mode.top + log(sum * step) - LOG_ROOT_TWO_PI;
    return density > IMPOSSIBLE ? density : IMPOSSIBLE;
}

FUNCTION void intercept_evaluate(Class *own, vec *log_density) {
    const ptrdiff_t n = own->rows->n, n_groups = own->rows->n_obs;
    Groups at;
    lay_out_groups(own, &at);
    const double root = own->theta[at.root];
    const double sd = fabs(root) > LARGEST_SD ? copysign(LARGEST_SD, root) : root;
    Mode *modes = (Mode *)own->work;
    vec *indices = own->work + sizeof(Mode) / sizeof(double) * n;
    vec *room = indices + MOST_INDICES * at.rows.n;
    at.law.work = room + at.rows.n;
    find_indices(&at.law);
    memcpy(indices, at.law.local,
           (size_t)(LAW_SHAPES[own->model->law].n_varying * at.rows.n) * sizeof(vec));
    find_modes(&at, n_groups, sd, indices, room, modes);
    memset(own->local, 0, (size_t)(at.law.local - own->local) * sizeof(vec));
    log_density[n - 1] = splat(0.0);
    for (ptrdiff_t g = 0; g < n_groups; g++)
        ((double *)log_density)[g] = integrate(own, &at, g, sd, modes[g], indices, room);
    own->law = at.law.law;
}

FUNCTION void intercept_scores(const Class *own, vec *out) {
    memcpy(out, own->local, (size_t)(own->model->n_params * own->rows->n) * sizeof(vec));
    chain_rows(thresholds_of(own->model, own->theta), out, own->rows->n);
}

/* After the law's own sums come the gradient, the outer product, `missing` and `known`. */
FUNCTION void intercept_accumulate(const Class *own, const vec *w) {
    const ptrdiff_t q = own->model->n_params, n = own->rows->n;
    double *gradient = own->sums + q + 2 * q * q, *outer = gradient + q, *missing = outer + q * q;
    Groups at;
    lay_out_groups(own, &at);
    add_dots(gradient, at.scores, q, w, n);
    add_cross(own->blas, outer, q, at.scores, at.scores, q, w, n);
    add_dots(missing, at.missing, PAIR(q, 0) + 1, w, n);
    if (!own->wants_second) return;
    vec *by_row = own->work;
    by_row[at.rows.n - 1] = splat(0.0);
    for (ptrdiff_t g = 0, i = 0; g < own->rows->n_obs; g++)
        for (; i < at.bounds[g + 1] - at.bounds[0]; i++)
            ((double *)by_row)[i] = ((const double *)w)[g];
    at.law.work = by_row + at.rows.n;
    index_accumulate(&at.law, by_row);
}

FUNCTION void intercept_finish(const Class *own, const Output *out) {
    const ptrdiff_t q = own->model->n_params, root = root_of(own->model);
    double *observed = own->sums + q + q * q, *gradient = observed + q * q;
    const double *missing = gradient + q + q * q;
    memcpy(own->sums, gradient, (size_t)(q + q * q) * sizeof(double));
    own->sums[q + root * q + root] += KEPT_CURVATURE * missing[PAIR(q, 0)];
    for (ptrdiff_t j = 0; j < q; j++)
        for (ptrdiff_t l = 0; l <= j; l++) observed[j * q + l] -= missing[PAIR(j, l)];
    index_finish(own, out);
}
