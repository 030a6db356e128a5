/* The fused sweep, compiled once for each instruction set. Define LANES, TARGET and KERNELS first.
   mixreg.mixture.sweep computes the same statistics in NumPy. */
#include <stdlib.h>
#include <string.h>

#include "vector.h"
#include "products.h"
#include "special.h"
#include "laws/law.h"
#include "laws/glm.h"
#include "laws/counts.h"
#include "laws/shapes.h"
#include "laws/location_scale.h"
#include "kinds/kind.h"
#include "kinds/index.h"
#include "kinds/softmax.h"
#include "kinds/items.h"
#include "kinds/mixed.h"
#include "kinds/hazards.h"
#include "kinds/intercept.h"
#include "tile.h"

/* This many factors, each at most the number of classes, cannot overflow. */
#define FACTORS 32

/* Each member that has observations on this tile. */
#define FOR_MEMBERS(member, tile) \
    for (Member *member = (tile)->members; member < (tile)->members + (tile)->n_members; member++) \
        if (member->own.rows->n_obs)

/* Fill `joint` with each unit's log density plus log prior, and `prior` where it varies. */
FUNCTION void join(Tile *tile, const Block *block, ptrdiff_t latent, const double *params,
                   const double *log_shares) {
    const ptrdiff_t u = tile->u, q = block->n_theta, m = block->n_concomitants, r = q + m;
    vec *joint = tile->joint, *prior = tile->prior, *log_sum = tile->top;
    for (ptrdiff_t k = 0; k < latent; k++) {
        const vec shift = splat(block->concomitants.values ? 0.0 : log_shares[k]);
        for (ptrdiff_t i = k * u; i < (k + 1) * u; i++) joint[i] = shift;
    }
    for (ptrdiff_t i = 0; i < block->log_weights.n_rows * u; i++) joint[i] += tile->log_weights[i];
    FOR_MEMBERS (member, tile) {
        const Model *model = member->own.model;
        const vec *constant = member->own.rows->constant;
        vec *density = tile->by_obs, *row = joint + member->k * u;
        look_ahead(tile, block);
        member->kind->evaluate(&member->own, density);
        if (model->constant && !model->unit_bounds) {
            for (ptrdiff_t i = 0; i < u; i++) row[i] += density[i] + constant[i];
            continue;
        }
        for (ptrdiff_t i = 0; model->constant && i < member->own.rows->n; i++)
            density[i] += constant[i];
        const vec *sums = sum_units(tile, &member->own, density);
        for (ptrdiff_t i = 0; i < u; i++) row[i] += sums[i];
    }
    if (!block->concomitants.values) return;
    for (ptrdiff_t k = 0; k < latent; k++)
        combine(prior + k * u, NULL, params + k * r + q, tile->z, m, u);
    for (ptrdiff_t i = 0; i < latent * u; i++) joint[i] += prior[i];
    softmax(prior, latent, 0, log_sum, tile->work, u);
    for (ptrdiff_t k = 0; k < latent; k++)
        for (ptrdiff_t i = 0; i < u; i++) joint[k * u + i] -= log_sum[i];
}

/* Write the logs of one start's constant shares. */
FUNCTION void find_log_shares(const Block *block, ptrdiff_t latent, const double *params,
                              double *log_shares) {
    const ptrdiff_t q = block->n_theta, r = q + block->n_concomitants;
    double top = params[q], sum = 0.0;
    for (ptrdiff_t k = 1; k < latent; k++) top = fmax(top, params[k * r + q]);
    for (ptrdiff_t k = 0; k < latent; k++) sum += exp(params[k * r + q] - top);
    for (ptrdiff_t k = 0; k < latent; k++) log_shares[k] = params[k * r + q] - (top + log(sum));
}

/* Return the weighted sum of top + log(sum). Without weights, one log serves many units. */
FUNCTION double sum_log_likelihoods(const Tile *tile, const vec *weights, int weighted) {
    const vec *top = tile->top, *sum = tile->sum;
    const ptrdiff_t plain = weighted ? 0 : tile->u - 1; /* the last may be padded */
    vec llf = splat(0.0);
    ptrdiff_t i = 0;
    while (i < plain) {
        const ptrdiff_t end = i + FACTORS < plain ? i + FACTORS : plain;
        vec product = splat(1.0);
        for (; i < end; i++) {
            product *= sum[i];
            llf += top[i];
        }
        llf += vlog(product);
    }
    for (; i < tile->u; i++) llf += weights[i] * (top[i] + vlog(sum[i]));
    return total(llf);
}

/* Add the membership model's gradient and curvature, given the classes' weights. */
FUNCTION void accumulate_membership(const Tile *tile, const Block *block, const Request *request,
                                    double *out) {
    const ptrdiff_t u = tile->u, latent = request->latent;
    const ptrdiff_t q = block->n_theta, m = block->n_concomitants;
    vec *all = tile->top; /* given weights need not add to one */
    for (ptrdiff_t i = 0; i < u; i++) {
        vec sum = splat(0.0);
        for (ptrdiff_t k = 0; k < latent; k++) sum += tile->weights[k * u + i];
        all[i] = sum;
    }
    for (ptrdiff_t k = 0; k < latent; k++) {
        for (ptrdiff_t i = 0; i < u; i++)
            tile->work[i] = tile->weights[k * u + i] - all[i] * tile->prior[k * u + i];
        add_dots(out + request->layout.gradient + k * (q + m) + q, tile->z, m, tile->work, u);
    }
    add_softmax_curvature(&tile->blas, out + request->layout.membership, latent * m, tile->prior,
                          latent, tile->z, m, all, tile->work, u);
}

/* Subtract the covariance of the complete-data scores over the posterior (Louis, 1982). */
FUNCTION void subtract_missing(const Tile *tile, const Block *block, ptrdiff_t latent,
                               double *information) {
    const ptrdiff_t u = tile->u, q = block->n_theta, m = block->n_concomitants, r = q + m;
    const vec *posterior = tile->joint;
    memset(tile->scores, 0, (size_t)(latent * r * u) * sizeof(vec));
    FOR_MEMBERS (member, tile) {
        const Model *model = member->own.model;
        member->kind->scores(&member->own, tile->by_obs);
        for (ptrdiff_t j = 0; j < model->n_params; j++) {
            const vec *sums = sum_units(tile, &member->own, tile->by_obs + j * member->own.rows->n);
            vec *row = tile->scores + (member->k * r + model->slots[j]) * u;
            for (ptrdiff_t i = 0; i < u; i++) row[i] += sums[i];
        }
    }
    for (ptrdiff_t k = 0; k < latent; k++) {
        vec *scores = tile->scores + k * r * u;
        memcpy(scores + q * u, tile->z, (size_t)(m * u) * sizeof(vec));
        for (ptrdiff_t l = 0; l <= k; l++) {
            const double same = k == l;
            for (ptrdiff_t i = 0; i < u; i++)
                tile->work[i] = tile->weights[k * u + i] * (posterior[l * u + i] - same);
            add_cross(&tile->blas, information + (k * latent * r + l) * r, latent * r, scores,
                      tile->scores + l * r * u, r, tile->work, u);
        }
    }
}

FUNCTION void sweep_tile(Tile *tile, const Block *block, const Request *request, ptrdiff_t start,
                         const double *log_shares) {
    const Layout *layout = &request->layout;
    const ptrdiff_t u = tile->u, latent = request->latent,
                    r = block->n_theta + block->n_concomitants;
    const ptrdiff_t first = start * latent * block->n_units + tile->first_unit;
    double *out = request->statistics ? request->statistics + start * request->width : NULL;
    const vec *unit_weights = request->copies ? tile->copies : tile->unit_weights;
    vec *joint = tile->joint, *inverse = tile->sum;

    if (request->copies) {
        pack(tile->copies, request->copies, start * block->n_units + tile->first_unit,
             tile->n_units, 0.0);
        for (ptrdiff_t i = 0; i < u; i++) tile->copies[i] *= tile->unit_weights[i];
    }
    join(tile, block, latent, request->params + start * latent * r, log_shares);
    for (ptrdiff_t k = 0; request->exchanged && k < latent; k++) {
        pack(tile->by_unit, request->exchanged, first + k * block->n_units, tile->n_units, 0.0);
        for (ptrdiff_t i = 0; i < u; i++) joint[k * u + i] += tile->by_unit[i];
    }
    if (out && request->weights)
        for (ptrdiff_t k = 0; k < latent; k++) {
            vec *weights = tile->weights + k * u;
            pack(weights, request->weights, first + k * block->n_units, tile->n_units, 0.0);
            for (ptrdiff_t i = 0; i < u; i++) weights[i] *= unit_weights[i];
            add_dots(out + 1, joint + k * u, 1, weights, u);
        }
    look_ahead(tile, block);
    exponentiate(joint, latent, 0, tile->top, tile->sum, u);
    if (out)
        out[0] += sum_log_likelihoods(tile, unit_weights, block->unit_weights || request->copies);
    for (ptrdiff_t i = 0; i < u; i++) inverse[i] = 1.0 / inverse[i];
    if (!out) {
        /* A unit that no class can have has no posterior. */
        for (ptrdiff_t i = 0; i < u; i++)
            inverse[i] = where_less(tile->top[i], splat(IMPOSSIBLE / 2), splat(NAN), inverse[i]);
        for (ptrdiff_t k = 0; k < latent; k++) {
            for (ptrdiff_t i = 0; i < u; i++) joint[k * u + i] *= inverse[i];
            memcpy(request->posterior + first + k * block->n_units, joint + k * u,
                   (size_t)tile->n_units * sizeof(double));
        }
        return;
    }

    for (ptrdiff_t k = 0; k < latent; k++) {
        vec *weights = tile->weights + k * u, *posterior = joint + k * u;
        if (!request->weights)
            for (ptrdiff_t i = 0; i < u; i++) {
                vec probability = posterior[i] * inverse[i];
                posterior[i] = probability;
                weights[i] = probability * unit_weights[i];
            }
        if (request->exchanged)
            memcpy(request->exchanged + first + k * block->n_units, weights,
                   (size_t)tile->n_units * sizeof(double));
        out[layout->mass + k] += add_up(weights, u);
        if (block->unit_sizes) add_dots(out + layout->size + k, weights, 1, tile->unit_sizes, u);
    }
    FOR_MEMBERS (member, tile) {
        look_ahead(tile, block);
        member->kind->accumulate(&member->own,
                                 spread_units(tile, &member->own, tile->weights + member->k * u));
    }
    if (block->concomitants.values) accumulate_membership(tile, block, request, out);
    if (request->with_information) subtract_missing(tile, block, latent, out + layout->information);
}

/* Constant shares need only the block's masses for their gradient and curvature. */
FUNCTION void finish_shares(const Block *block, const Request *request, const double *log_shares,
                            double *out) {
    const Layout *layout = &request->layout;
    const ptrdiff_t latent = request->latent, q = block->n_theta;
    const double *mass = out + layout->mass;
    double all = 0.0;
    for (ptrdiff_t k = 0; k < latent; k++) all += mass[k];
    for (ptrdiff_t k = 0; k < latent; k++) {
        const double expected = all * exp(log_shares[k]);
        out[layout->gradient + k * (q + 1) + q] = mass[k] - expected;
        for (ptrdiff_t l = 0; l <= k; l++)
            out[layout->membership + k * latent + l] = expected * ((k == l) - exp(log_shares[l]));
    }
}

/* Fill in upper triangles, and add the complete-data part of the information. */
FUNCTION void finish_start(const Tile *tile, const Block *block, const Request *request,
                           double *out, const double *log_shares) {
    const Layout *layout = &request->layout;
    const ptrdiff_t latent = request->latent, q = block->n_theta, m = block->n_concomitants;
    const ptrdiff_t r = q + m, stride = latent * r;
    double *information = request->with_information ? out + layout->information : NULL;
    double *membership = out + layout->membership;
    if (!request->weights) out[1] = out[0];
    for (int j = 0; j < 2; j++) out[j] = out[j] < IMPOSSIBLE * 1e-50 ? -INFINITY : out[j];
    if (!block->unit_sizes)
        memcpy(out + layout->size, out + layout->mass, (size_t)latent * sizeof(double));
    if (!block->concomitants.values) finish_shares(block, request, log_shares, out);
    for (const Member *member = tile->members; member < tile->members + tile->n_members; member++) {
        const ptrdiff_t k = member->k, summary = member->own.model->summary;
        const Output output = {out + layout->gradient + k * r,
                               out + layout->curvature + k * q * q,
                               information ? information + k * r * (stride + 1) : NULL,
                               summary < 0 ? NULL
                                           : out + layout->summary + k * block->n_summary + summary,
                               q,
                               stride};
        member->kind->finish(&member->own, &output);
    }
    mirror_patches(membership, latent * m, latent, m);
    if (!information) return;
    for (ptrdiff_t j = 0; j < latent * m; j++)
        for (ptrdiff_t l = 0; l <= j; l++)
            information[(j / m * r + q + j % m) * stride + l / m * r + q + l % m] +=
                membership[j * latent * m + l];
    mirror_lower(information, stride, stride);
}

/* List the members, and return how many numbers a start needs, its log shares being the first. */
FUNCTION ptrdiff_t enrol(Tile *tile, const Block *block, const Request *request) {
    ptrdiff_t used = request->latent;
    for (ptrdiff_t j = 0; j < block->n_models; j++) {
        const Model *model = block->models + j;
        const Needs needs = KINDS[model->kind].needs(model, 1);
        for (ptrdiff_t k = 0; k < request->latent; k++) {
            if (model->owner >= 0 && model->owner != k) continue;
            Member *member = tile->members + tile->n_members++;
            member->own.model = model, member->own.rows = tile->rows + j,
            member->own.blas = &tile->blas;
            member->own.wants_second =
                request->with_information || (model->outer && model->summary >= 0);
            member->kind = KINDS + model->kind, member->k = k;
            member->theta = used, member->sums = used + model->n_params + needs.derived;
            used = member->sums + needs.sums;
        }
    }
    return used;
}

FUNCTION void turn_to(Tile *tile, double *numbers) {
    for (Member *member = tile->members; member < tile->members + tile->n_members; member++)
        member->own.theta = numbers + member->theta, member->own.sums = numbers + member->sums;
}

FUNCTION void begin_start(const Tile *tile, const Block *block, ptrdiff_t latent,
                          const double *params, double *log_shares) {
    find_log_shares(block, latent, params, log_shares);
    for (const Member *member = tile->members; member < tile->members + tile->n_members; member++) {
        const Model *model = member->own.model;
        const double *row = params + member->k * (block->n_theta + block->n_concomitants);
        for (ptrdiff_t j = 0; j < model->n_params; j++) member->own.theta[j] = row[model->slots[j]];
        if (member->kind->prepare) member->kind->prepare(model, member->own.theta);
    }
}

FUNCTION int sweep(const Block *block, const Request *request) {
    const ptrdiff_t latent = request->latent, r = block->n_theta + block->n_concomitants;
    Tile tile;
    memset(&tile, 0, sizeof tile);
    tile.blas.dgemm = request->dgemm;
    tile.rows = calloc((size_t)block->n_models, sizeof(Rows));
    tile.members = calloc((size_t)(block->n_models * latent), sizeof(Member));
    const ptrdiff_t size = tile.rows && tile.members ? enrol(&tile, block, request) : 0;
    double *numbers = size ? calloc((size_t)(request->n_starts * size), sizeof(double)) : NULL;
    int status = numbers ? 0 : -1;
    for (ptrdiff_t start = 0; start < request->n_starts && !status; start++) {
        turn_to(&tile, numbers + start * size);
        begin_start(&tile, block, latent, request->params + start * latent * r,
                    numbers + start * size);
    }
    for (ptrdiff_t unit = 0; unit < block->n_units && !status; unit += tile.n_units) {
        status = load_tile(&tile, block, request, unit);
        for (ptrdiff_t start = 0; start < request->n_starts && !status; start++) {
            turn_to(&tile, numbers + start * size);
            sweep_tile(&tile, block, request, start, numbers + start * size);
        }
    }
    for (ptrdiff_t start = 0; start < request->n_starts && request->statistics && !status;
         start++) {
        turn_to(&tile, numbers + start * size);
        finish_start(&tile, block, request, request->statistics + start * request->width,
                     numbers + start * size);
    }
    free(tile.memory), free(tile.rows), free(tile.members), free(numbers);
    return status;
}

/* The softmax alone, for log joint densities that NumPy has computed. */
FUNCTION int normalise(double *joint, ptrdiff_t latent, ptrdiff_t n, double *log_sum) {
    void *memory = malloc((size_t)((latent + 2) * TILE_MIN_OBS) * sizeof(double) + 64);
    if (!memory) return -1;
    vec *rows = (vec *)(((uintptr_t)memory + 63) & ~(uintptr_t)63);
    for (ptrdiff_t first = 0; first < n; first += TILE_MIN_OBS) {
        const ptrdiff_t count = n - first < TILE_MIN_OBS ? n - first : TILE_MIN_OBS;
        const ptrdiff_t width = (count + LANES - 1) / LANES;
        for (ptrdiff_t k = 0; k < latent; k++)
            pack(rows + k * width, joint, k * n + first, count, 0.0);
        vec *last = rows + latent * width;
        softmax(rows, latent, 0, last, last + width, width);
        for (ptrdiff_t k = 0; k <= latent; k++)
            memcpy((k < latent ? joint + k * n : log_sum) + first, rows + k * width,
                   (size_t)count * sizeof(double));
    }
    free(memory);
    return 0;
}

const Kernels KERNELS = {sweep, normalise};
