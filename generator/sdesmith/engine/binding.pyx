# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False
# cython: binding=False, auto_pickle=False, emit_code_comments=False
# distutils: extra_compile_args = -ffp-contract=fast -fno-math-errno -fno-strict-aliasing
# distutils: libraries = m
"""The engine's calls from Python. It fills the records of sds.h from objects whose attributes have the same names.

The quick routes, `Values.updated`, `Model.step` and `Model.advance`, take a user's own arguments. They raise ValueError
or TypeError at anything that is not plain and right, and the runtime then converts it or explains it. All else
trusts its arguments: the runtime checks them, and keeps them alive.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc

cdef extern from "Python.h":
    enum: PyBUF_C_CONTIGUOUS, PyBUF_FORMAT
    int PyObject_GetBuffer(object, Py_buffer *, int) except -1
    void PyBuffer_Release(Py_buffer *)

cdef extern from "sds.h" nogil:
    enum: SDS_LANES

    ctypedef struct sds_calls:
        pass

    ctypedef struct sds_model:
        int lanes, states, params, noises, modes, bounds
        size_t workspace
        sds_calls engine

    ctypedef struct sds_grid:
        int64_t segments, total
        const double *times
        const int64_t *steps
        bint saves_start
        const int64_t *rows
        double exact_dt

    ctypedef struct sds_input:
        int64_t index, row_stride, path_stride
        const double *values
        const int64_t *rows

    ctypedef struct sds_values:
        const double *shared
        const sds_input *inputs
        int64_t input_count

    ctypedef struct sds_noise:
        uint64_t seed, first_path, first_step
        const double *given
        int64_t given_modes
        bint are_increments

    ctypedef struct sds_output:
        double *x
        int64_t path_stride, row_stride, state_stride
        double *stop_time

    ctypedef struct sds_control:
        pass

    ctypedef struct sds_job:
        int64_t begin, end, x0_stride
        const double *x0
        sds_grid grid
        sds_values params
        sds_noise noise
        sds_output out
        sds_control *control

    ctypedef struct sds_failures:
        int64_t paths
        double first_time

cdef extern from "sds_grid.h" nogil:
    const int64_t SDS_MOST_STEPS
    enum: SDS_CUT, SDS_TOO_WIDE, SDS_BACKWARDS, SDS_TOO_FINE

    ctypedef struct sds_cutting:
        int verdict
        int64_t total, interval

    double sds_slack(double, double, double)
    sds_cutting sds_cut(const double *, int64_t, double, int64_t *)

cdef extern from "sds_fixed.h" nogil:
    sds_failures sds_run(const sds_model *, const sds_job *, void *)
    sds_job sds_segment_job(const sds_model *, const double *, const int64_t *, int64_t, const double *, double *)

cdef extern from "sds_single.h" nogil:
    sds_calls sds_single_calls()
    void sds_normals_of_path(uint64_t, uint64_t, uint64_t, int64_t, int64_t, int64_t, double *)
    bint sds_step_single(const sds_model *, double, double, const double *, const double *, int64_t, const double *, double *)
    bint sds_constraints_single(const sds_model *, const double *, double *, double *, double *)
    bint sds_within(const sds_model *, const double *, const double *, const double *, int64_t)
    bint sds_are_finite(const double *, int64_t)

cdef object ndarray
from numpy import ndarray

LANES, MOST_STEPS = SDS_LANES, SDS_MOST_STEPS
CUT, TOO_WIDE, BACKWARDS, TOO_FINE = <int>SDS_CUT, <int>SDS_TOO_WIDE, <int>SDS_BACKWARDS, <int>SDS_TOO_FINE


cdef void *address(array) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    PyBuffer_Release(&view)
    return view.buf


cdef const double *plain(array, int dimensions, Py_ssize_t rows, Py_ssize_t *columns) except NULL:
    """The data of a plain array of aligned doubles with this many rows. `columns` receives its last length."""
    cdef Py_buffer view
    if type(array) is not ndarray:
        raise TypeError
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint fits = view.ndim == dimensions and view.shape[0] == rows and view.format[0] == c'd' and view.format[1] == 0
    if fits:
        columns[0] = view.shape[dimensions - 1]
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError
    return <const double *>view.buf


def cut(times, double dt, steps, /):
    """Fills `steps` for the intervals between the times. Returns an sds_cutting, as a dict."""
    return sds_cut(<double *>address(times), len(steps), dt, <int64_t *>address(steps))


def slack(times, double dt, out, /):
    """Fills `out` with how close two times must be, in each interval, to count as one."""
    cdef const double *time = <double *>address(times)
    cdef double *found = <double *>address(out)
    cdef Py_ssize_t i
    for i in range(len(out)):
        found[i] = sds_slack(time[i], time[i + 1], dt)


cdef class Values:
    """The parameters as the engine reads them. It never changes. `Model.values` makes one."""

    cdef readonly dict by_name
    cdef Model model
    cdef sds_values record
    cdef bint is_quick  # no input changes in time, and all paths have the bounds below
    cdef double *low
    cdef double *high

    def __dealloc__(self):
        free(<void *>self.record.inputs)

    def updated(self, dict given, Py_ssize_t paths, /):
        """With these numbers and arrays (paths,) in place of some."""
        cdef dict by_name = self.by_name.copy()
        cdef Py_ssize_t length
        for name, value in given.items():
            if name not in by_name or name in self.model.constrained:
                raise ValueError
            if type(value) is ndarray:
                by_name[name] = value = value.copy()
                if not sds_are_finite(plain(value, 1, paths, &length), paths):
                    raise ValueError
            elif isinstance(value, (float, int)) and fabs(value) < INFINITY:
                by_name[name] = float(value)
            else:
                raise ValueError
        return self.model.values(by_name, None)


cdef class Outcome:
    cdef readonly int64_t steps, failed_paths
    cdef readonly double first_failure


cdef class Model:
    """A generated module, joined to this engine. `constrained` names the parameters of its bounds and correlation."""

    cdef sds_model *record
    cdef object constrained

    def __init__(self, module, constrained, /):
        self.record, self.constrained = <sds_model *><size_t>module.RECORD, constrained
        if self.record.lanes != SDS_LANES:
            raise ImportError("The stepper and its engine were compiled for different vectors. Build both alike.")
        self.record.engine = sds_single_calls()

    cpdef Values values(self, dict by_name, held):
        """Each is a float, an array (paths,) or a Hold. `held` has, by name, the row of a Hold for each segment."""
        cdef Values made = Values.__new__(Values)
        cdef Py_ssize_t index = 0, count = self.record.params, bounds = self.record.bounds
        cdef sds_input *inputs = <sds_input *>malloc(count * sizeof(sds_input) + (count + 2 * bounds + 1) * sizeof(double))
        cdef sds_input *entry
        cdef double correlation
        if inputs == NULL:
            raise MemoryError
        made.by_name, made.model, made.is_quick = by_name, self, True
        cdef double *shared = <double *>(inputs + count)
        made.record.inputs, made.record.shared = inputs, shared
        made.low, made.high = shared + count, shared + count + bounds
        for name, value in by_name.items():
            shared[index] = value if type(value) is float else 0.0
            if type(value) is not float:
                entry = inputs + made.record.input_count
                made.record.input_count += 1
                entry.index, entry.rows, entry.row_stride, entry.path_stride = index, NULL, 0, 1
                if type(value) is not ndarray:
                    entry.rows = NULL if held is None else <int64_t *>address(held[name])
                    value, made.is_quick = value.values, False
                    entry.row_stride, entry.path_stride = value.size // len(value), value.ndim - 1
                elif name in self.constrained:
                    made.is_quick = False
                entry.values = <double *>address(value)
            index += 1
        if bounds and not sds_constraints_single(self.record, shared, &correlation, made.low, made.high):
            raise MemoryError
        return made

    cdef Outcome finish(self, const sds_job *job):
        cdef sds_failures failures
        cdef Outcome outcome = Outcome.__new__(Outcome)
        cdef void *workspace = malloc(self.record.workspace)
        if workspace == NULL:
            raise MemoryError
        with nogil:
            failures = sds_run(self.record, job, workspace)
        free(workspace)
        outcome.steps, outcome.failed_paths, outcome.first_failure = job.grid.total, failures.paths, failures.first_time
        return outcome

    def run(self, job, out, int64_t begin, int64_t end, control, /):
        """Runs the paths from `begin` to `end` of a runtime Job into an Output."""
        grid, noise = job.grid, job.noise
        cdef Values params = self.values(job.params.values, grid.held)
        cdef sds_job record
        record.begin, record.end, record.params = begin, end, params.record
        record.x0, record.x0_stride = <double *>address(job.x0), self.record.states if job.x0.ndim == 2 else 0
        record.control = <sds_control *>address(control)

        record.grid.segments, record.grid.total, record.grid.exact_dt = len(grid.steps), grid.total, grid.exact_dt
        record.grid.times, record.grid.steps = <double *>address(grid.times), <int64_t *>address(grid.steps)
        record.grid.saves_start, record.grid.rows = grid.saves_start, <int64_t *>address(grid.rows)

        record.noise.seed, record.noise.first_path, record.noise.first_step = job.seed, job.first_path, job.first_step
        record.noise.given, record.noise.are_increments = <double *>address(noise), noise is not None and noise.ndim == 3
        record.noise.given_modes = 1 if noise is None or record.noise.are_increments else noise.shape[3]

        record.out.x, record.out.stop_time = <double *>address(out.x), <double *>address(out.stop_time)
        record.out.path_stride, record.out.row_stride = out.path_stride, out.row_stride
        record.out.state_stride = out.state_stride
        return self.finish(&record)

    def advance(
        self, x, out, Values params not None, stop_time, double start, double end, dt, double most_steps,
        uint64_t seed, uint64_t first_path, uint64_t first_step,
    ):
        """A short `run` of one interval, from the rows of x to those of `out`."""
        cdef double longest = INFINITY if dt is None else dt
        cdef Py_ssize_t columns, paths = len(out)
        cdef double times[2]
        cdef int64_t steps
        cdef const double *rows = plain(x, 2, paths, &columns)
        times[0], times[1] = start, end
        if not (
            params.is_quick
            and columns == self.record.states
            and (dt is None or 0 < longest < INFINITY)
            and sds_cut(times, 1, longest, &steps).verdict == SDS_CUT
            and 1 <= steps <= most_steps
            and sds_within(self.record, params.low, params.high, rows, paths)
        ):
            raise ValueError
        cdef sds_job job = sds_segment_job(self.record, times, &steps, paths, rows, <double *>address(out))
        job.params, job.out.stop_time = params.record, <double *>address(stop_time)
        job.noise.seed, job.noise.first_path, job.noise.first_step = seed, first_path, first_step
        return self.finish(&job)

    def step(self, x, double t, double dt, noise, Values params not None, out, /):
        """One step of one state, with parameters that are all numbers."""
        cdef Py_ssize_t modes
        cdef const double *state = plain(x, 1, self.record.states, &modes)
        cdef const double *zeta = plain(noise, 2, self.record.noises, &modes)
        if not (
            modes >= self.record.modes
            and fabs(t) < INFINITY
            and 0 < dt < INFINITY
            and sds_are_finite(zeta, self.record.noises * modes)
            and sds_within(self.record, params.low, params.high, state, 1)
            and sds_step_single(self.record, t, dt, params.record.shared, zeta, modes, state, <double *>address(out))
        ):
            raise ValueError

    def normals(self, uint64_t seed, uint64_t first_path, int64_t steps, int64_t modes, out, /):
        """Fills `out`, (paths, steps, noises, modes)."""
        cdef double *zeta = <double *>address(out)
        cdef int64_t path, paths = len(out), noises = self.record.noises
        with nogil:
            for path in range(paths):
                sds_normals_of_path(seed, first_path + path, 0, steps, noises, modes, zeta + path * steps * noises * modes)

    def constraints(self, params, correlation, low, high, /):
        """Fills a row of each of the three for each row of `params`."""
        cdef const double *values = <double *>address(params)
        cdef double *valid = <double *>address(correlation)
        cdef double *lows = <double *>address(low)
        cdef double *highs = <double *>address(high)
        cdef Py_ssize_t row, count = self.record.params, bounds = self.record.bounds
        for row in range(len(correlation)):
            if not sds_constraints_single(self.record, values + row * count, valid + row, lows + row * bounds, highs + row * bounds):
                raise MemoryError
