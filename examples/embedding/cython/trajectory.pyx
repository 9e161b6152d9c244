# cython: language_level=3, boundscheck=False, wraparound=False
"""One path of the Duffing oscillator, from a loop that does not hold the GIL."""

import numpy as np

from libc.stdint cimport uint64_t

from duffing cimport DUFFING_M, DUFFING_MODES, DUFFING_N, duffing_default_params, duffing_noise, duffing_step


def simulate(x0, double dt, size_t steps, uint64_t seed, uint64_t path=0):
    """The states that `solve` gives for this seed and path, as (steps + 1, n)."""
    cdef double zeta[DUFFING_M * DUFFING_MODES]
    cdef size_t step
    states = np.empty((steps + 1, DUFFING_N))
    states[0] = x0
    cdef double[:, ::1] x = states

    with nogil:
        for step in range(steps):
            x[step + 1, :] = x[step, :]  # a step works in place
            duffing_noise(seed, path, step, zeta)
            duffing_step(step * dt, dt, duffing_default_params, zeta, &x[step + 1, 0])
    return states
