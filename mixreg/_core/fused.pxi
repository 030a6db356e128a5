# The checked door to the C sweep.

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stddef cimport ptrdiff_t
from scipy.linalg.cython_blas cimport dgemm


cdef extern from "sweep.h" nogil:
    enum:
        KIND_INDEX
        KIND_MULTINOMIAL
        KIND_CHOICE
        KIND_ITEMS
        KIND_MIXED
        KIND_HAZARDS
        KIND_INTERCEPT
        MOST_INDICES
        MOST_CONSTANTS
        N_LAWS

    ctypedef void* Dgemm

    ctypedef struct LawShape:
        const char *name
        int n_indices, n_varying, n_responses

    const LawShape *LAW_SHAPES

    ctypedef struct Matrix:
        const double *values
        ptrdiff_t n_rows, stride

    ctypedef struct Index:
        Matrix design
        ptrdiff_t position
        double base, factor

    ctypedef struct Model:
        int kind, law, link, outer
        ptrdiff_t owner, summary, n_params, n_counts
        const ptrdiff_t *slots
        const ptrdiff_t *counts
        Index indices[4]
        double constants[4]
        double roughness
        Matrix response, collapse
        const double *offset
        const double *size
        const double *constant
        const double *repeats
        const ptrdiff_t *row_bounds
        const ptrdiff_t *unit_bounds

    ctypedef struct Block:
        ptrdiff_t n_units, n_theta, n_summary, n_concomitants, n_models
        const Model *models
        Matrix concomitants, log_weights
        const double *unit_weights
        const double *unit_sizes

    ctypedef struct Layout:
        ptrdiff_t mass, size, gradient, curvature, membership, summary, information

    ctypedef struct Request:
        ptrdiff_t n_starts, latent, width
        const double *params
        const double *weights
        const double *copies
        double *posterior
        double *exchanged
        double *statistics
        int with_information
        Layout layout
        Dgemm dgemm

    int mixreg_widest_simd()
    int mixreg_sweep(int simd, const Block *block, const Request *request)


KINDS = {
    "multinomial": KIND_MULTINOMIAL,
    "choice": KIND_CHOICE,
    "items": KIND_ITEMS,
    "mixed": KIND_MIXED,
    "hazards": KIND_HAZARDS,
}
LAWS = tuple([LAW_SHAPES[number].name.decode() for number in range(N_LAWS)])
LINKS = ("identity", "log", "power", "logit", "probit", "cloglog", "loglog")
INSTRUCTION_SETS = ("off", "baseline", "avx2", "avx512")[: mixreg_widest_simd() + 1]


cdef int require_layout(
    Layout layout, Py_ssize_t latent, Py_ssize_t q, Py_ssize_t m, Py_ssize_t n_summary
) except -1:
    return require(
        layout.mass >= 2
        and layout.size >= layout.mass + latent
        and layout.gradient >= layout.size + latent
        and layout.curvature >= layout.gradient + latent * (q + m)
        and layout.membership >= layout.curvature + latent * q * q
        and layout.summary >= layout.membership + latent * m * latent * m
        and layout.information >= layout.summary + latent * n_summary,
        "the layout must have room for every part",
    )


cdef class FusedBlock:
    """A block's models, checked once and then swept any number of times, from any thread."""

    cdef Block block
    cdef Layout layout
    cdef Py_ssize_t latent
    cdef int simd
    cdef list buffers  # holding them keeps the pointers valid

    def __cinit__(
        self,
        models not None,
        str instruction_set not None,
        Layout layout,
        *,
        Py_ssize_t latent,
        Py_ssize_t n_theta,
        Py_ssize_t n_summary,
        Py_ssize_t n_units,
        unit_weights=None,
        unit_sizes=None,
        concomitants=None,
        log_weights=None,
    ):
        """`models` are like `mixreg.families.kernel.Kernel`."""
        cdef Block *block = &self.block
        cdef Py_ssize_t j, count = len(models)
        require(count > 0 and latent > 0 and n_units > 0, "a block must not be empty")
        require(n_theta >= 0 and n_summary >= 0, "sizes must not be negative")
        self.buffers, self.latent, self.layout = [], latent, layout
        self.simd = INSTRUCTION_SETS.index(instruction_set)
        block.n_units, block.n_theta, block.n_summary = n_units, n_theta, n_summary
        block.unit_weights = self.row(unit_weights, n_units)
        block.unit_sizes = self.row(unit_sizes, n_units)
        block.concomitants = self.matrix(concomitants, n_units)
        block.n_concomitants = max(block.concomitants.n_rows, 1)
        block.log_weights = self.matrix(log_weights, n_units)
        require(block.log_weights.n_rows in (0, latent), "log weights need a row for each class")
        require_layout(layout, latent, n_theta, block.n_concomitants, n_summary)
        cdef Model *filled = <Model *>PyMem_Calloc(count, sizeof(Model))
        if not filled:
            raise MemoryError
        block.models, block.n_models = filled, count
        for j in range(count):
            self.fill(filled + j, models[j])

    def __dealloc__(self):
        PyMem_Free(<void *>self.block.models)

    cdef const double *row(self, const double[::1] values, Py_ssize_t n) except? NULL:
        if values is None or n == 0:
            return NULL
        require(values.shape[0] == n, "an array does not match the block's length")
        self.buffers.append(values)
        return &values[0]

    cdef const ptrdiff_t *integers(self, const Py_ssize_t[::1] values) except? NULL:
        if values is None or values.shape[0] == 0:
            return NULL
        self.buffers.append(values)
        return <const ptrdiff_t *>&values[0]

    cdef Matrix matrix(self, const double[:, :] values, Py_ssize_t n) except *:
        if values is None or values.shape[0] == 0:
            return Matrix(NULL, 0, 0)
        require(values.shape[1] == n, "a matrix does not match the block's length")
        require(n < 2 or values.strides[1] == sizeof(double), "rows must be contiguous")
        self.buffers.append(values)
        return Matrix(
            &values[0, 0], values.shape[0], values.strides[0] // <Py_ssize_t>sizeof(double)
        )

    cdef int fill(self, Model *model, given) except -1:
        cdef Py_ssize_t j, n_rows, n_obs
        data, slots = given.block, np.array(given.slots, dtype=np.intp)
        response, counts = np.atleast_2d(data.response), np.array(given.counts, dtype=np.intp)
        n_rows = n_obs = response.shape[1]
        model.kind = KINDS.get(given.name, KIND_INDEX)
        model.law = LAWS.index(given.name) if model.kind == KIND_INDEX else 0
        if given.roughness is not None:
            require(model.kind == KIND_INDEX, "a random intercept needs a law")
            model.kind, model.roughness = KIND_INTERCEPT, given.roughness
        model.link, model.outer = LINKS.index(given.link), given.outer
        model.owner, model.summary = given.owner, given.summary
        model.n_params, model.slots = len(slots), self.integers(slots)
        model.n_counts, model.counts = len(counts), self.integers(counts)
        require(((slots >= 0) & (slots < self.block.n_theta)).all(), "slots must lie within theta")
        require(
            (counts >= 0).all() and model.owner < self.latent, "counts and owners must be in range"
        )
        require(len(given.indices) <= MOST_INDICES, "a model must have at most four indices")
        require(len(given.constants) <= MOST_CONSTANTS, "a model must have at most four constants")
        for j, value in enumerate(given.constants):
            model.constants[j] = value
        for j, index in enumerate(given.indices):
            model.indices[j] = Index(
                self.matrix(index.design, n_rows), index.position, index.base, index.factor
            )
        model.response = self.matrix(response, n_rows)
        model.collapse = self.matrix(given.collapse, model.n_params + 1)
        model.offset, model.size = self.row(data.offset, n_rows), self.row(data.size, n_rows)
        require(
            (model.kind in (KIND_CHOICE, KIND_INTERCEPT)) == (data.row_bounds is not None),
            "row_bounds must be those of choice sets or of groups",
        )
        if data.row_bounds is not None:
            require_bounds(data.row_bounds, n_rows)
            model.row_bounds, n_obs = self.integers(data.row_bounds), len(data.row_bounds) - 1
        model.constant = self.row(data.constant, n_obs)
        model.repeats = self.row(data.repeats, n_obs)
        if data.unit_bounds is None:
            require(
                n_obs == self.block.n_units and data.repeats is None,
                "several observations need unit_bounds",
            )
        else:
            bounds = data.unit_bounds  # a unit may have no observation of a model
            require(
                len(bounds) == self.block.n_units + 1
                and bounds[0] == 0
                and bounds[len(bounds) - 1] == n_obs
                and (np.diff(bounds) >= 0).all(),
                "unit_bounds must span the observations",
            )
            model.unit_bounds = self.integers(bounds)
        n_summary = check_kind(model, len(given.indices))
        require(
            model.summary < 0 or model.summary + n_summary <= self.block.n_summary,
            "the summary must have room",
        )
        return 0

    cdef Request request(self, const double[:, :, ::1] params) except *:
        cdef Request request
        require(
            params.shape[0] > 0
            and params.shape[1] == self.latent
            and params.shape[2] == self.block.n_theta + self.block.n_concomitants,
            "params must be shaped (starts, classes, parameters of a class)",
        )
        memset(&request, 0, sizeof(Request))
        request.n_starts, request.latent = params.shape[0], self.latent
        request.params = &params[0, 0, 0]
        request.layout, request.width = self.layout, self.layout.information
        request.dgemm = <Dgemm>dgemm
        return request

    cdef int run(self, const Request *request) except -1:
        cdef int status
        with nogil:
            status = mixreg_sweep(self.simd, &self.block, request)
        if status:
            raise MemoryError
        return 0

    def sweep(
        self,
        const double[:, :, ::1] params not None,
        const double[:, :, ::1] weights=None,
        bint information=False,
        const double[:, ::1] copies=None,
        double[:, :, ::1] exchanged=None,
    ):
        """Return one row of statistics for each start. `sweep.h` describes the arguments."""
        cdef Request request = self.request(params)
        if exchanged is not None:
            require(
                exchanged.shape[0] == request.n_starts
                and exchanged.shape[1] == self.latent
                and exchanged.shape[2] == self.block.n_units,
                "further log densities must be shaped (starts, classes, units)",
            )
            require(not information, "the information needs the scores of all models")
            request.exchanged = &exchanged[0, 0, 0]
        if weights is not None:
            require(
                weights.shape[0] == request.n_starts
                and weights.shape[1] == self.latent
                and weights.shape[2] == self.block.n_units,
                "weights must be shaped (starts, classes, units)",
            )
            require(not information, "the information needs the posterior, and not weights")
            request.weights = &weights[0, 0, 0]
        if copies is not None:
            require(
                copies.shape[0] == request.n_starts and copies.shape[1] == self.block.n_units,
                "copies must be shaped (starts, units)",
            )
            request.copies = &copies[0, 0]
        request.with_information = information
        request.width += information * (self.latent * params.shape[2]) * (self.latent * params.shape[2])
        result = np.zeros((request.n_starts, request.width))
        cdef double[:, ::1] statistics = result
        request.statistics = &statistics[0, 0]
        self.run(&request)
        return result

    def posterior(self, const double[:, :, ::1] params not None):
        """Return class probabilities, shaped (starts, classes, units)."""
        cdef Request request = self.request(params)
        result = np.empty((request.n_starts, request.latent, self.block.n_units))
        cdef double[:, :, ::1] posterior = result
        request.posterior = &posterior[0, 0, 0]
        self.run(&request)
        return result


cdef Py_ssize_t check_kind(const Model *model, Py_ssize_t n_indices) except -1:
    """Check all that the model's kind relies on, and return the length of its summary."""
    cdef Py_ssize_t j, k, levels = 0, q = model.n_params, p = model.indices[0].design.n_rows
    cdef const Index *index
    cdef LawShape shape = LAW_SHAPES[model.law]
    require(model.response.n_rows > 0, "a model needs a response")
    if model.kind == KIND_INTERCEPT:
        require(
            p > 0 and model.indices[0].position == 0 and model.outer and model.roughness >= 0,
            "a random intercept needs a column of the first design",
        )
    if model.kind in (KIND_INDEX, KIND_INTERCEPT):
        require(
            n_indices == shape.n_indices
            and model.response.n_rows == shape.n_responses
            and (model.offset == NULL or shape.n_varying > 0)
            and (model.n_counts == 0 or model.counts[0] <= q),
            "the indices and the response do not match the law",
        )
        for j in range(n_indices):
            index = model.indices + j
            require(
                index.position + max(index.design.n_rows, 1) <= q, "an index must lie within theta"
            )
            require(
                index.design.n_rows == 0
                or (
                    j < shape.n_varying
                    and index.position >= (model.indices[j - 1].position if j else 0)
                    and (j == 0 or model.indices[j - 1].design.n_rows > 0 or model.indices[j - 1].position < 0)
                    and index.base == 0
                ),
                "indices with a design must come first, and in the order of theta",
            )
        return q + 2 * q * q
    require(n_indices == 1 and p > 0, "this kind of model needs one design")
    if model.kind == KIND_ITEMS:
        for j in range(model.n_counts):
            require(model.counts[j] > 0, "an item needs a level")
            levels += model.counts[j]
        require(p == levels == q + model.n_counts, "the design must have a row for each level")
        return levels
    if model.kind == KIND_MIXED:
        require(model.n_counts == 3 and model.counts[0] > 0, "a mixed model needs its three sizes")
        k = model.counts[0]
        require(
            q == model.counts[1] + k * (k + 1) // 2 + 1
            and p == k * k + (k + model.counts[2]) * (model.counts[1] + 1),
            "the group sums do not match the sizes",
        )
        return q + q * q + k * k
    if model.kind == KIND_HAZARDS:
        require(
            model.n_counts == 1 and 0 < model.counts[0] <= p == q + 1,
            "the design must have a row for each coefficient and each interval",
        )
        return 0
    require(
        q == p or (model.kind == KIND_MULTINOMIAL and q > 0 and q % p == 0),
        "theta does not match the design",
    )
    return 0
