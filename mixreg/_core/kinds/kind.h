/* The contract of a kind of model: how one class is evaluated on one tile. */

/* One model's observations on a tile, copied to aligned rows of n vectors. Padding repeats the
   last observation, and has weight zero. */
typedef struct {
    ptrdiff_t first_obs, n_obs, n;
    ptrdiff_t depth; /* the rows of the largest choice set or group, less one */
    /* If no unit has two observations, how many units there are up to the last that has one.
       Otherwise 0. A loop over so few observations would mispredict a branch at every gap. */
    ptrdiff_t n_single;
    vec *x, *y, *offset, *size, *constant, *repeats;
} Rows;

/* One class of one start under one model. */
typedef struct {
    const Model *model;
    const Rows *rows;
    double *theta; /* its own parameters, and then what `prepare` derives from them */
    double *sums;  /* which begin at zero, and add up over the tiles */
    vec *local;    /* what `evaluate` leaves for the other functions */
    vec *work;
    const Blas *blas;
    int wants_second; /* whether the observed information is needed */
    Law law;
} Class;

/* In rows of a tile for the first three, and in numbers for the others. */
typedef struct {
    ptrdiff_t x, local, work, derived, sums;
} Needs;

/* A class's parts of the statistics. The information and the summary may be NULL. */
typedef struct {
    double *gradient, *curvature, *information, *summary;
    ptrdiff_t curvature_stride, information_stride;
} Output;

typedef struct {
    Needs (*needs)(const Model *, ptrdiff_t depth);
    void (*pack)(const Model *, Rows *);
    void (*prepare)(const Model *, double *theta);
    void (*evaluate)(Class *, vec *log_density);
    void (*scores)(const Class *, vec *out); /* one row for each parameter */
    void (*accumulate)(const Class *, const vec *weights);
    void (*finish)(const Class *, const Output *);
} Kind;

/* Copy `count` values from `first` on, or `absent` if there is no source. Padding is zero. */
FUNCTION void pack(vec *out, const double *source, ptrdiff_t first, ptrdiff_t count,
                   double absent) {
    const ptrdiff_t whole = count / LANES;
    if (source)
        for (ptrdiff_t i = 0; i < whole; i++) out[i] = load(source + first + i * LANES);
    else
        for (ptrdiff_t i = 0; i < whole; i++) out[i] = splat(absent);
    if (count % LANES) out[whole] = splat(0.0);
    for (ptrdiff_t i = whole * LANES; i < count; i++)
        ((double *)out)[i] = source ? source[first + i] : absent;
}

FUNCTION void pack_rows(vec *out, Matrix matrix, const Rows *rows) {
    for (ptrdiff_t j = 0; matrix.values && j < matrix.n_rows; j++, out += rows->n) {
        double *values = (double *)out;
        pack(out, matrix.values + j * matrix.stride, rows->first_obs, rows->n_obs, 0.0);
        for (ptrdiff_t i = rows->n_obs; i < rows->n * LANES; i++) values[i] = values[i - 1];
    }
}

/* The designs of all indices in turn, and the other arrays by row. */
FUNCTION void pack_observations(const Model *model, Rows *rows) {
    vec *x = rows->x;
    for (int d = 0; d < MOST_INDICES; x += model->indices[d++].design.n_rows * rows->n)
        pack_rows(x, model->indices[d].design, rows);
    pack_rows(rows->y, model->response, rows);
    pack_rows(rows->offset, (Matrix){model->offset, 1, 0}, rows);
    pack_rows(rows->size, (Matrix){model->size, 1, 0}, rows);
}

/* Add a gradient and two full matrices at the model's slots. */
FUNCTION void scatter(const Model *model, const double *gradient, const double *curvature,
                      const double *observed, const Output *out) {
    const ptrdiff_t q = model->n_params, *slots = model->slots;
    for (ptrdiff_t j = 0; j < q; j++) {
        out->gradient[slots[j]] += gradient[j];
        for (ptrdiff_t l = 0; l < q; l++) {
            out->curvature[slots[j] * out->curvature_stride + slots[l]] += curvature[j * q + l];
            if (out->information)
                out->information[slots[j] * out->information_stride + slots[l]] +=
                    observed[j * q + l];
        }
    }
}

/* Some parameters of a model may be functions of theta[first:first + count], with a lower
   triangular Jacobian. These apply the chain rule in place. */
typedef struct {
    const double *jacobian;
    ptrdiff_t first, count;
} Chain;

FUNCTION void chain_vector(Chain chain, double *values, ptrdiff_t stride) {
    values += chain.first * stride;
    for (ptrdiff_t j = 0; j < chain.count; j++) {
        double sum = 0.0;
        for (ptrdiff_t i = j; i < chain.count; i++)
            sum += chain.jacobian[i * chain.count + j] * values[i * stride];
        values[j * stride] = sum;
    }
}

FUNCTION void chain_matrix(Chain chain, double *matrix, ptrdiff_t q) {
    for (ptrdiff_t j = 0; j < q; j++) chain_vector(chain, matrix + j * q, 1);
    for (ptrdiff_t j = 0; j < q; j++) chain_vector(chain, matrix + j, q);
}

FUNCTION void chain_rows(Chain chain, vec *rows, ptrdiff_t n) {
    rows += chain.first * n;
    for (ptrdiff_t j = 0; j < chain.count; j++)
        for (ptrdiff_t l = j; l < chain.count; l++) {
            const double entry = chain.jacobian[l * chain.count + j];
            if (l == j)
                for (ptrdiff_t i = 0; i < n; i++) rows[j * n + i] *= entry;
            else
                for (ptrdiff_t i = 0; i < n; i++) rows[j * n + i] += entry * rows[l * n + i];
        }
}
