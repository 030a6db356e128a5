/* Matrix products on a tile. A matrix is a run of rows, each of n vectors. */

#define STRIP 3         /* a 3 x 3 patch of sums fits the sixteen registers of AVX2 */
#define DOT_STRIP 8     /* sums in flight that keep two multipliers busy */
#define BLAS_COLUMNS 48 /* from here on dgemm is faster than the patches */

/* out = start + coef' x, where start may be NULL for zero. */
FUNCTION void combine(vec *out, const vec *start, const double *coef, const vec *x, ptrdiff_t rows,
                      ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4) {
        vec sum[4];
        for (int a = 0; a < 4; a++) sum[a] = start ? start[i + a] : splat(0.0);
        for (ptrdiff_t j = 0; j < rows; j++)
            for (int a = 0; a < 4; a++) sum[a] += coef[j] * x[j * n + i + a];
        for (int a = 0; a < 4; a++) out[i + a] = sum[a];
    }
    for (; i < n; i++) {
        vec sum = start ? start[i] : splat(0.0);
        for (ptrdiff_t j = 0; j < rows; j++) sum += coef[j] * x[j * n + i];
        out[i] = sum;
    }
}

/* Two sums for each row, since one would wait for its own last addition. */
INLINE void dot_strip(double *out, const vec *x, int rows, const vec *w, ptrdiff_t n) {
    vec even[4], odd[4];
    for (int j = 0; j < rows; j++) {
        even[j] = odd[j] = splat(0.0);
        if (n % 2) even[j] = x[j * n] * w[0];
    }
    for (ptrdiff_t i = n % 2; i < n; i += 2)
        for (int j = 0; j < rows; j++) {
            even[j] += x[j * n + i] * w[i];
            odd[j] += x[j * n + i + 1] * w[i + 1];
        }
    for (int j = 0; j < rows; j++) out[j] += total(even[j] + odd[j]);
}

/* out += x w */
FUNCTION void add_dots(double *out, const vec *x, ptrdiff_t rows, const vec *w, ptrdiff_t n) {
    for (; rows >= 4; rows -= 4, out += 4, x += 4 * n) dot_strip(out, x, 4, w, n);
    if (rows == 3) dot_strip(out, x, 3, w, n);
    if (rows == 2) dot_strip(out, x, 2, w, n);
    if (rows == 1) dot_strip(out, x, 1, w, n);
}

INLINE void weighted_dot_strip(double *out, const vec *x, int rows, const vec *w, const vec *v,
                               ptrdiff_t n) {
    vec sum[DOT_STRIP];
    for (int j = 0; j < rows; j++) sum[j] = splat(0.0);
    for (ptrdiff_t i = 0; i < n; i++) {
        vec product = w[i] * v[i];
        for (int j = 0; j < rows; j++) sum[j] += x[j * n + i] * product;
    }
    for (int j = 0; j < rows; j++) out[j] += total(sum[j]);
}

/* out += x diag(w) v */
FUNCTION void add_weighted_dots(double *out, const vec *x, ptrdiff_t rows, const vec *w,
                                const vec *v, ptrdiff_t n) {
    for (; rows >= DOT_STRIP; rows -= DOT_STRIP, out += DOT_STRIP, x += DOT_STRIP * n)
        weighted_dot_strip(out, x, DOT_STRIP, w, v, n);
    if (rows == 7) weighted_dot_strip(out, x, 7, w, v, n);
    if (rows == 6) weighted_dot_strip(out, x, 6, w, v, n);
    if (rows == 5) weighted_dot_strip(out, x, 5, w, v, n);
    if (rows == 4) weighted_dot_strip(out, x, 4, w, v, n);
    if (rows == 3) weighted_dot_strip(out, x, 3, w, v, n);
    if (rows == 2) weighted_dot_strip(out, x, 2, w, v, n);
    if (rows == 1) weighted_dot_strip(out, x, 1, w, v, n);
}

FUNCTION double add_up(const vec *x, ptrdiff_t n) {
    vec even = splat(0.0), odd = splat(0.0);
    if (n % 2) even = x[0];
    for (ptrdiff_t i = n % 2; i < n; i += 2) {
        even += x[i];
        odd += x[i + 1];
    }
    return total(even + odd);
}

/* The sizes are constants at each call, so the sums stay in registers. */
INLINE void patch(double *out, ptrdiff_t stride, const vec *a, int a_rows, const vec *b, int b_rows,
                  int triangle, const vec *w, ptrdiff_t n) {
    vec sum[STRIP][STRIP];
    for (int j = 0; j < STRIP; j++)
        for (int l = 0; l < STRIP; l++) sum[j][l] = splat(0.0);
    for (ptrdiff_t i = 0; i < n; i++)
        for (int j = 0; j < a_rows; j++) {
            vec weighted = a[j * n + i] * w[i];
            for (int l = 0; l < (triangle ? j + 1 : b_rows); l++)
                sum[j][l] += weighted * b[l * n + i];
        }
    for (int j = 0; j < a_rows; j++)
        for (int l = 0; l < (triangle ? j + 1 : b_rows); l++)
            out[j * stride + l] += total(sum[j][l]);
}

INLINE void patch_row(double *out, ptrdiff_t stride, const vec *a, int a_rows, const vec *b,
                      ptrdiff_t b_rows, int triangle, const vec *w, ptrdiff_t n) {
    for (; b_rows >= STRIP; b_rows -= STRIP, out += STRIP, b += STRIP * n)
        patch(out, stride, a, a_rows, b, STRIP, 0, w, n);
    if (triangle) patch(out, stride, a, a_rows, b, a_rows, 1, w, n);
    else if (b_rows == 2) patch(out, stride, a, a_rows, b, 2, 0, w, n);
    else if (b_rows == 1) patch(out, stride, a, a_rows, b, 1, 0, w, n);
}

/* What dgemm needs: the routine, and room for BLAS_STRIP weighted rows. */
#define BLAS_STRIP 24
typedef struct {
    Dgemm dgemm;
    vec *weighted;
} Blas;

FUNCTION void blas_row(const Blas *blas, double *out, ptrdiff_t stride, const vec *a,
                       ptrdiff_t a_rows, const vec *b, ptrdiff_t b_rows, const vec *w,
                       ptrdiff_t n) {
    int m = (int)b_rows, columns = (int)a_rows, depth = (int)(n * LANES), leading = (int)stride;
    double one = 1.0;
    for (ptrdiff_t j = 0; j < a_rows; j++)
        for (ptrdiff_t i = 0; i < n; i++) blas->weighted[j * n + i] = a[j * n + i] * w[i];
    blas->dgemm("T", "N", &m, &columns, &depth, &one, (double *)b, &depth, (double *)blas->weighted,
                &depth, &one, out, &leading);
}

/* out += a diag(w) b'. When a is b, only the lower triangle is valid. */
FUNCTION void add_cross(const Blas *blas, double *out, ptrdiff_t stride, const vec *a, const vec *b,
                        ptrdiff_t rows, const vec *w, ptrdiff_t n) {
    int triangle = a == b;
    if (rows >= BLAS_COLUMNS && n * LANES <= INT32_MAX) {
        for (ptrdiff_t j = 0; j < rows; j += BLAS_STRIP) {
            ptrdiff_t count = rows - j < BLAS_STRIP ? rows - j : BLAS_STRIP;
            blas_row(blas, out + j * stride, stride, a + j * n, count, b,
                     triangle ? j + count : rows, w, n);
        }
        return;
    }
    for (ptrdiff_t j = 0; j < rows; j += STRIP) {
        double *corner = out + j * stride;
        ptrdiff_t b_rows = triangle ? j : rows;
        if (rows - j >= 3) patch_row(corner, stride, a + j * n, 3, b, b_rows, triangle, w, n);
        else if (rows - j == 2) patch_row(corner, stride, a + j * n, 2, b, b_rows, triangle, w, n);
        else patch_row(corner, stride, a + j * n, 1, b, b_rows, triangle, w, n);
    }
}

/* out += a diag(w) b' */
FUNCTION void add_products(double *out, ptrdiff_t stride, const vec *a, ptrdiff_t a_rows,
                           const vec *b, ptrdiff_t b_rows, const vec *w, ptrdiff_t n) {
    for (; a_rows >= STRIP; a_rows -= STRIP, out += STRIP * stride, a += STRIP * n)
        patch_row(out, stride, a, STRIP, b, b_rows, 0, w, n);
    for (; a_rows; a_rows--, out += stride, a += n) add_weighted_dots(out, b, b_rows, w, a, n);
}

FUNCTION void mirror_lower(double *matrix, ptrdiff_t stride, ptrdiff_t rows) {
    for (ptrdiff_t j = 0; j < rows; j++)
        for (ptrdiff_t l = 0; l < j; l++) matrix[l * stride + j] = matrix[j * stride + l];
}

/* Subtract the largest logit, `top`, from rows of logits and exponentiate them. Their `sum` lies
   between one and the number of outcomes. With `base`, one more outcome has the logit zero. */
FUNCTION void exponentiate(vec *logits, ptrdiff_t rows, int base, vec *top, vec *sum, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) {
        vec largest = base ? splat(0.0) : logits[i];
        for (ptrdiff_t j = !base; j < rows; j++) largest = vmax(largest, logits[j * n + i]);
        top[i] = largest;
        sum[i] = splat(0.0);
    }
    for (ptrdiff_t i = 0; base && i < n; i++) sum[i] = vexp(-top[i]);
    for (ptrdiff_t j = 0; j < rows; j++)
        for (ptrdiff_t i = 0; i < n; i++) {
            vec odds = vexp(logits[j * n + i] - top[i]);
            logits[j * n + i] = odds;
            sum[i] += odds;
        }
}

/* Turn rows of logits into probabilities, and write the log of their normaliser. */
FUNCTION void softmax(vec *logits, ptrdiff_t rows, int base, vec *log_sum, vec *work, ptrdiff_t n) {
    exponentiate(logits, rows, base, log_sum, work, n);
    for (ptrdiff_t i = 0; i < n; i++) {
        log_sum[i] += vlog(work[i]);
        work[i] = 1.0 / work[i];
    }
    for (ptrdiff_t j = 0; j < rows; j++)
        for (ptrdiff_t i = 0; i < n; i++) logits[j * n + i] *= work[i];
}

/* Add the curvature of a multinomial logit, outcome by outcome, to the lower patches of out. */
FUNCTION void add_softmax_curvature(const Blas *blas, double *out, ptrdiff_t stride,
                                    const vec *probability, ptrdiff_t outcomes, const vec *x,
                                    ptrdiff_t rows, const vec *w, vec *work, ptrdiff_t n) {
    for (ptrdiff_t d = 0; d < outcomes; d++)
        for (ptrdiff_t e = 0; e <= d; e++) {
            double same = d == e;
            for (ptrdiff_t i = 0; i < n; i++)
                work[i] = w[i] * probability[d * n + i] * (same - probability[e * n + i]);
            add_cross(blas, out + (d * stride + e) * rows, stride, x, x, rows, work, n);
        }
}

/* Complete a matrix of symmetric patches of which only the lower triangles were summed. */
FUNCTION void mirror_patches(double *out, ptrdiff_t stride, ptrdiff_t outcomes, ptrdiff_t rows) {
    for (ptrdiff_t d = 0; d < outcomes; d++)
        for (ptrdiff_t e = 0; e < d; e++) mirror_lower(out + (d * stride + e) * rows, stride, rows);
    mirror_lower(out, stride, outcomes * rows);
}
