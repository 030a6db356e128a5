# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: freethreading_compatible=True
"""The compiled kernels. Each checks its shapes and then releases the GIL.

They need no GIL for safety either: no global is written after import, each call has its own
scratch memory, and a `FusedBlock` does not change once it is made.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset


cdef int require(bint condition, str message) except -1:
    if not condition:
        raise ValueError(message)
    return 0


cdef int require_bounds(const Py_ssize_t[::1] bounds, Py_ssize_t end) except -1:
    cdef Py_ssize_t i, n = bounds.shape[0]
    require(n > 0 and bounds[0] == 0 and bounds[n - 1] == end, "bounds must span their array")
    for i in range(n - 1):
        if bounds[i] >= bounds[i + 1]:
            raise ValueError("bounds must increase")
    return 0


include "fused.pxi"
include "responsibilities.pxi"
include "solvers.pxi"
include "penalty.pxi"
include "ascent.pxi"
include "subsets.pxi"
include "chains.pxi"
