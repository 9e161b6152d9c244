/* The engine as a Python module. It fills the records of sds.h from the attributes of the runtime's objects.

   The quick routes, `updated`, `advance` and `step`, take a user's own arguments, and decline what is not plain
   and right. All else trusts its arguments: the runtime checks them, and keeps them alive.

   It is written in C, and not in Cython, so that it compiles while Cython is still being imported. */
#include "sds_values.h"

#include <structmember.h>

#include "sds_adaptive.h"
#include "sds_check.h"
#include "sds_descent.h"
#include "sds_fixed.h"
#include "sds_grid.h"
#include "sds_loops.h"

static PyTypeObject *OutcomeType;
static PyStructSequence_Field outcome_fields[] = {
    {"steps"}, {"is_sound"}, {"entries"}, {"failures"}, {"work"}, {"shattered"}, {"first_shattered"}, {"taken"},
    {"replaced"}, {"overflowed"}, {"lost_switches"}, {"farthest"}, {"restless"}, {"unresolved"}, {"latched"}, {NULL},
};
static PyStructSequence_Desc outcome_description = {"engine.Outcome", "What a job came to.", outcome_fields, 15};

/* (its size, minus its row, its numbers), which compare as the engine does; or (). */
static PyObject *farthest_of(const sds_model *model, const sds_job *job, const sds_outcome *found) {
    if (found->magnitude < 0) return PyTuple_New(0);
    PyObject *const numbers = PyByteArray_FromStringAndSize((const char *)job->farthest, 8 * sds_sample_width(model));
    return Py_BuildValue("dLN", found->magnitude, -(long long)found->farthest, numbers);
}

/* (reason, paths, the first time, the event at fault then) for each reason that occurred. */
static PyObject *failures_of(const sds_outcome *found) {
    Py_ssize_t count = 0;
    for (int reason = 0; reason < SDS_REASONS; reason++) count += found->failed_by[reason] > 0;
    PyObject *const failures = PyTuple_New(count);
    for (int reason = SDS_REASONS; failures && reason--;) if (found->failed_by[reason]) {
        const long long paths = found->failed_by[reason];
        PyObject *const failure =
            Py_BuildValue("iLdi", reason, paths, found->first_failure[reason], found->culprit[reason]);
        PyTuple_SET_ITEM(failures, --count, failure);
    }
    return failures;
}

/* Lets Python handle Ctrl-C, for a job on the calling thread. */
static int is_interrupted(void) {
    const PyGILState_STATE state = PyGILState_Ensure();
    const int raised = PyErr_CheckSignals() < 0;
    PyGILState_Release(state);
    return raised;
}

static int grow_journal(sds_journal *journal) {
    const int64_t capacity = SDS_MIN(2 * journal->capacity + 1024, journal->most);
    void *const entries = capacity > journal->capacity ? realloc(journal->entries, capacity * sizeof(sds_entry)) : NULL;
    if (entries) journal->entries = entries, journal->capacity = capacity;
    return entries != NULL;
}

/* As bytes; or None, if they did not fit or were not wanted. */
static PyObject *entries_of(const sds_journal *journal) {
    if (!journal || journal->count > journal->capacity) Py_RETURN_NONE;
    return PyBytes_FromStringAndSize(journal->entries, journal->count * sizeof(sds_entry));
}

/* Runs a job that is filled, unless filling it failed. */
static PyObject *finish(const sds_model *model, const sds_job *job) {
    if (PyErr_Occurred()) return NULL;
    const int adapts = job->tolerance.atol != NULL;
    const size_t bytes = adapts ? sds_adaptive_bytes(model, job, sds_suitable_crews(model, job)) : model->workspace;
    void *const workspace = malloc(bytes);
    if (!workspace) return PyErr_NoMemory();
    sds_outcome found;
    Py_BEGIN_ALLOW_THREADS
    found = adapts ? sds_run_adaptive(model, job, workspace, bytes) : sds_run(model, job, workspace);
    Py_END_ALLOW_THREADS
    free(workspace);
    PyObject *outcome = PyErr_Occurred() ? NULL : PyStructSequence_New(OutcomeType);
    if (!outcome) return NULL;
    PyObject *const items[] = {
        PyLong_FromLongLong(job->grid.total),
        PyBool_FromLong(!found.failed_paths && !found.overflowed && !found.lost_switches && !model->unsure),
        entries_of(job->journal),
        failures_of(&found),
        PyLong_FromLongLong(found.work),
        PyLong_FromLongLong(found.shattered),
        PyFloat_FromDouble(found.first_shattered),
        PyLong_FromLongLong(found.taken),
        PyLong_FromLongLong(found.replaced),
        PyLong_FromLongLong(found.overflowed),
        PyBool_FromLong(found.lost_switches || (model->unsure && job->grid.total)),
        farthest_of(model, job, &found),
        PyLong_FromUnsignedLongLong(found.restless),
        PyBool_FromLong(found.unresolved),
        PyLong_FromUnsignedLongLong(found.latched),
    };
    for (int i = 0; i < outcome_description.n_in_sequence; i++) PyStructSequence_SetItem(outcome, i, items[i]);
    if (PyErr_Occurred()) Py_CLEAR(outcome);
    return outcome;
}

static sds_grid grid_of(PyObject *grid) {
    sds_grid record;
    FILL(record, segments, whole, grid);
    FILL(record, total, whole, grid);
    FILL(record, times, address, grid);
    FILL(record, steps, address, grid);
    FILL(record, steps_stride, whole, grid);
    FILL(record, saves_start, truth, grid);
    FILL(record, rows, address, grid);
    FILL(record, exact_dt, real, grid);
    return record;
}

static sds_gradient gradient_of(PyObject *gradient) {
    sds_gradient record = {.numbers = NULL};
    if (!gradient || gradient == Py_None) return record;
    FILL(record, numbers, address, gradient);
    FILL(record, direction_stride, whole, gradient);
    FILL(record, path_stride, whole, gradient);
    FILL(record, row_stride, whole, gradient);
    FILL(record, state_stride, whole, gradient);
    return record;
}

static sds_output output_of(PyObject *out, sds_journal *journal) {
    sds_output record;
    PyObject *gradient, *ledger;
    READ(gradient, object, out, gradient);
    record.gradient = gradient_of(gradient);
    Py_XDECREF(gradient);
    FILL(record, x, address, out);
    FILL(record, path_stride, whole, out);
    FILL(record, row_stride, whole, out);
    FILL(record, state_stride, whole, out);
    FILL(record, stop_time, address, out);
    FILL(record, work, address, out);
    READ(ledger, object, out, ledger);
    FILL(record, paths, whole, ledger);
    FILL(record, rows, whole, ledger);
    FILL(record, tracks, address, ledger);
    FILL(record, counts, address, ledger);
    FILL(record, first, address, ledger);
    FILL(record, memory, address, ledger);
    READ(journal->most, whole, ledger, most_entries);
    Py_XDECREF(ledger);
    return record;
}

static sds_tolerance tolerance_of(PyObject *tolerance) {
    sds_tolerance record = {.atol = NULL};
    if (!tolerance || tolerance == Py_None) return record;
    FILL(record, atol, address, tolerance);
    FILL(record, rtol, real, tolerance);
    FILL(record, modes, whole, tolerance);
    FILL(record, max_steps, whole, tolerance);
    return record;
}

static sds_sample sample_of(PyObject *sample) {
    sds_sample record = {.paths = 0};
    array steps;
    if (!sample || sample == Py_None) return record;
    READ(steps, array, sample, steps);
    record.steps = steps.data, record.paths = steps.rows, record.columns = steps.columns;
    FILL(record, rows, address, sample);
    FILL(record, table, address, sample);
    return record;
}

static sds_noise seeded_noise_of(PyObject *owner) {
    sds_noise record = {.given = NULL};
    FILL(record, seed, unsigned, owner);
    FILL(record, first_path, unsigned, owner);
    FILL(record, first_step, unsigned, owner);
    return record;
}

/* ---- Methods of Values ---- */

static int is_step_size(double dt) { return 0 < dt && dt < INFINITY; }

/* A user's time or step. A float32 is declined, since the runtime allows for its rounding. */
static double as_time(PyObject *value) {
    if (PyErr_Occurred() || PyFloat_Check(value)) return as_real(value);
    PyObject *const integer = PyBool_Check(value) ? declined() : PyNumber_Index(value);
    const double time = as_real(integer);
    Py_XDECREF(integer);
    return time;
}

FUNCTION(values_run, Values *self) {
    if (!has_arguments(given, 5)) return NULL;
    PyObject *const job = args[0], *const out = args[1], *const control = args[4], *grid, *sample, *tolerance;
    sds_job record = {.begin = as_whole(args[2]), .end = as_whole(args[3]), .params = self->record};
    sds_journal journal = {.grow = grow_journal};
    array x0, gradient0, noise;
    READ(grid, object, job, grid);
    record.grid = grid_of(grid), record.out = output_of(out, &journal), record.control = as_address(control);
    Py_XDECREF(grid);
    READ(sample, object, job, sample);
    record.sample = sample_of(sample);
    Py_XDECREF(sample);
    READ(tolerance, object, job, tolerance);
    record.tolerance = tolerance_of(tolerance), record.is_interrupted = record.control ? NULL : is_interrupted;
    Py_XDECREF(tolerance);
    READ(x0, array, job, x0);
    record.x0 = x0.data, record.x0_stride = x0.dimensions == 2 ? x0.columns : 0;
    READ(gradient0, array, job, gradient0);
    record.gradient0 = gradient0.data;
    record.gradient0_stride = gradient0.dimensions == 3 ? self->model->directions * gradient0.columns : 0;
    READ(noise, array, job, noise);
    record.noise = seeded_noise_of(job);
    record.noise.given = noise.data, record.noise.are_increments = noise.dimensions == 3;
    record.noise.given_modes = record.noise.are_increments ? 1 : noise.columns;
    record.noise.is_grouped = noise.dimensions == 5;
    if (record.noise.is_grouped) record.noise.given_modes = self->model->modes;
    FILL(record.noise, seedless, truth, job);
    record.journal = journal.most ? &journal : NULL;
    int is_checked;
    READ(is_checked, truth, job, is_checked);
    record.farthest = is_checked ? PyMem_New(double, sds_sample_width(self->model)) : NULL;
    PyObject *const outcome = is_checked && !record.farthest ? PyErr_NoMemory() : finish(self->model, &record);
    PyMem_Free(record.farthest);
    free(journal.entries);
    return outcome;
}

FUNCTION(values_advance, Values *self) {
    if (!has_arguments(given, 5)) return NULL;
    const sds_model *const model = self->model;
    PyObject *const position = args[0], *const dt = args[3];
    const double longest = dt == Py_None ? INFINITY : as_time(dt);
    double times[2] = {0, as_time(args[2])}, most_steps;
    int64_t steps, paths;
    READ(times[0], time, position, t);
    READ(paths, whole, position, paths);
    READ(most_steps, real, position, most_quick_steps);
    const array x = as_plain(args[1], 2, paths);
    if (!self->is_quick || !x.data || x.columns != model->states) return declined();
    if (dt != Py_None && !is_step_size(longest)) return declined();
    if (sds_cut(times, 1, longest, &steps).verdict != SDS_CUT || steps < 1 || steps > most_steps) return declined();
    if (!sds_within(model, self->low, self->high, x.data, paths)) return declined();

    sds_job job = sds_segment_job(model, times, &steps, paths, x.data, as_address(args[4]));
    job.params = self->record, job.noise = seeded_noise_of(position);
    FILL(job.out, stop_time, address, position);
    return finish(model, &job);
}

FUNCTION(values_step, Values *self) {
    if (!has_arguments(given, 5)) return NULL;
    const sds_model *const model = self->model;
    const array x = as_plain(args[0], 1, model->own), zeta = as_plain(args[3], 2, model->noises);
    const double t = as_real(args[1]), dt = as_real(args[2]);
    double *const y = as_address(args[4]);
    if (!y || !x.data || !zeta.data || zeta.columns < model->modes) return declined();
    if (!is_step_size(dt) || !sds_are_finite(&t, 1)) return declined();
    if (!sds_are_finite(zeta.data, zeta.rows * zeta.columns)) return declined();
    if (!sds_within(model, self->low, self->high, x.data, 1)) return declined();
    if (!sds_step_single(model, t, dt, self->record.shared, zeta.data, zeta.columns, x.data, y, NULL)) return declined();
    Py_RETURN_NONE;
}

static PyMethodDef values_methods[] = {
    ENTRY("updated", values_updated, "(given, paths): with the numbers and arrays of this dict in place of some."),
    ENTRY("run", values_run, "(job, out, begin, end, control): runs a range of a Job's paths into an Output."),
    ENTRY("advance", values_advance, "(position, x, end, dt, out): a short `run` of one interval, from a Position."),
    ENTRY("step", values_step, "(x, t, dt, zeta, out): one step of one state. The parameters have to be numbers."),
    {NULL},
};
static PyMemberDef values_members[] = {{"by_name", T_OBJECT_EX, offsetof(Values, by_name), READONLY}, {NULL}};
static PyType_Slot values_slots[] = {
    {Py_tp_dealloc, values_dealloc}, {Py_tp_methods, values_methods}, {Py_tp_members, values_members}, {0},
};
static PyType_Spec values_spec = {"engine.Values", sizeof(Values), 0, Py_TPFLAGS_DISALLOW_INSTANTIATION, values_slots};

/* ---- Functions of the module ---- */

static sds_model *as_model(PyObject *address) { return (sds_model *)(uintptr_t)as_unsigned(address); }

FUNCTION(join, PyObject *module) {
    sds_model *const model = has_arguments(given, 1) ? as_model(args[0]) : NULL;
    if (PyErr_Occurred()) return NULL;
    if (model->lanes != SDS_LANES) {
        const char *const message = "The stepper has %d lane(s), and its engine %d. Compile both with the same flags.";
        return PyErr_Format(PyExc_ImportError, message, model->lanes, SDS_LANES);
    }
    model->engine = sds_single_calls(), model->engine.perform = sds_perform;
    Py_RETURN_NONE;
}

FUNCTION(values, PyObject *module) {
    if (!has_arguments(given, 4)) return NULL;
    return (PyObject *)values_of(as_model(args[0]), args[1], args[2], args[3] == Py_None ? NULL : args[3]);
}

FUNCTION(constraints, PyObject *module) {
    if (!has_arguments(given, 5)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array params = as_array(args[1]);
    double *correlation = as_address(args[2]), *low = as_address(args[3]), *high = as_address(args[4]);
    if (PyErr_Occurred()) return NULL;
    for (Py_ssize_t row = 0; row < params.rows; row++, correlation++, low += model->bounds, high += model->bounds) {
        const double *const values = (const double *)params.data + row * model->params;
        if (!sds_constraints_single(model, values, correlation, low, high)) return PyErr_NoMemory();
    }
    Py_RETURN_NONE;
}

FUNCTION(normals, PyObject *module) {
    Py_buffer out;
    if (!has_arguments(given, 3)) return NULL;
    const uint64_t seed = as_unsigned(args[0]), first_path = as_unsigned(args[1]);
    if (PyErr_Occurred() || PyObject_GetBuffer(args[2], &out, PyBUF_C_CONTIGUOUS)) return NULL;
    const Py_ssize_t paths = out.shape[0], steps = out.shape[1], noises = out.shape[2], modes = out.shape[3];
    double *zeta = out.buf;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t path = 0; path < paths; path++, zeta += steps * noises * modes)
        sds_normals_of_path(seed, first_path + (uint64_t)path, 0, steps, noises, modes, zeta);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out);
    Py_RETURN_NONE;
}

FUNCTION(halve, PyObject *module) {
    Py_buffer coarse;
    if (!has_arguments(given, 5)) return NULL;
    const uint64_t seed = as_unsigned(args[0]), first_path = as_unsigned(args[1]);
    const int level = (int)as_whole(args[2]);
    double *const fine = as_address(args[4]);
    if (PyErr_Occurred() || PyObject_GetBuffer(args[3], &coarse, PyBUF_C_CONTIGUOUS)) return NULL;
    const int modes = (int)coarse.shape[3];
    sds_shape shape = {.noises = (int)coarse.shape[2], .slots = (int)coarse.shape[2] * modes};
    const size_t vectors = 4 * (size_t)shape.slots + SDS_SPLIT_ROOM((size_t)shape.slots) + 1;
    char *const memory = malloc(vectors * sizeof(vec) + (size_t)shape.noises * sizeof(int));
    if (memory) {
        int *const modes_of = (int *)(memory + vectors * sizeof(vec));
        for (int i = 0; i < shape.noises; i++) modes_of[i] = modes;
        shape.modes_of = modes_of;
        const Py_ssize_t paths = coarse.shape[0], steps = coarse.shape[1];
        Py_BEGIN_ALLOW_THREADS
        sds_halve_paths(&shape, seed, first_path, paths, steps, level, coarse.buf, fine, sds_aligned(memory));
        Py_END_ALLOW_THREADS
        free(memory);
    }
    PyBuffer_Release(&coarse);
    return memory ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

FUNCTION(descend, PyObject *module) {
    if (!has_arguments(given, 1)) return NULL;
    sds_descent record;
    FILL(record, seed, unsigned, args[0]);
    FILL(record, first_point, unsigned, args[0]);
    FILL(record, points, whole, args[0]);
    FILL(record, roots, whole, args[0]);
    FILL(record, depth, whole, args[0]);
    FILL(record, first_step, whole, args[0]);
    FILL(record, steps, whole, args[0]);
    FILL(record, noises, whole, args[0]);
    FILL(record, modes, whole, args[0]);
    FILL(record, dimensions, whole, args[0]);
    FILL(record, directions, address, args[0]);
    FILL(record, widening, real, args[0]);
    FILL(record, out, address, args[0]);
    FILL(record, weights, address, args[0]);
    if (PyErr_Occurred()) return NULL;
    void *const memory = malloc(sds_descent_bytes(&record));
    if (!memory) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    sds_fill_window(&record, memory);
    Py_END_ALLOW_THREADS
    free(memory);
    Py_RETURN_NONE;
}

/* NULL, with an error set, if there is none or if one was set already. */
static void *memory_to_check(const sds_model *model) {
    void *const memory = PyErr_Occurred() ? NULL : malloc((size_t)(sds_check_room(model) + 1) * sizeof(vec));
    if (!memory && !PyErr_Occurred()) PyErr_NoMemory();
    return memory;
}

FUNCTION(compare_halves, PyObject *module) {
    if (!has_arguments(given, 4)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array table = as_array(args[1]);
    const uint64_t seed = as_unsigned(args[2]);
    double *const out = as_address(args[3]);
    void *const memory = memory_to_check(model);
    if (!memory) return NULL;
    const vec *squares;
    Py_BEGIN_ALLOW_THREADS
    squares = sds_compare_halves(model, table.data, table.rows, seed, out, sds_aligned(memory));
    Py_END_ALLOW_THREADS
    PyObject *sums = PyList_New(2 * model->states);
    for (int i = 0; sums && i < 2 * model->states; i++) {
        double sum = 0;
        SDS_EACH_LANE(lane) sum += SDS_LANE(squares[i], lane);
        PyList_SET_ITEM(sums, i, PyFloat_FromDouble(sum));
    }
    free(memory);
    if (PyErr_Occurred()) Py_CLEAR(sums);
    return sums;
}

FUNCTION(step_rows, PyObject *module) {
    if (!has_arguments(given, 4)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array table = as_array(args[1]);
    const uint64_t seed = as_unsigned(args[2]);
    const double loudness = as_real(args[3]);
    void *const memory = memory_to_check(model);
    if (!memory) return NULL;
    Py_BEGIN_ALLOW_THREADS
    sds_step_rows(model, table.data, table.rows, seed, loudness, sds_aligned(memory));
    Py_END_ALLOW_THREADS
    free(memory);
    Py_RETURN_NONE;
}

FUNCTION(move_to_switches, PyObject *module) {
    if (!has_arguments(given, 3)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array table = as_array(args[1]);
    const double end = as_real(args[2]);
    void *const memory = memory_to_check(model);
    if (!memory) return NULL;
    sds_move_to_switches(model, table.data, table.rows, end, sds_aligned(memory));
    free(memory);
    Py_RETURN_NONE;
}

FUNCTION(tangents, PyObject *module) {
    if (!has_arguments(given, 4)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array table = as_array(args[1]), directions = as_array(args[2]);
    double *const out = as_address(args[3]);
    void *const memory = memory_to_check(model);
    if (!memory) return NULL;
    if (model->tangent) sds_measure_tangents(model, table.data, table.rows, directions.data, out, sds_aligned(memory));
    free(memory);
    Py_RETURN_NONE;
}

FUNCTION(margins, PyObject *module) {
    if (!has_arguments(given, 3)) return NULL;
    const sds_model *const model = as_model(args[0]);
    const array table = as_array(args[1]);
    double *const out = as_address(args[2]);
    void *const memory = memory_to_check(model);
    if (!memory) return NULL;
    sds_measure_margins(model, table.data, table.rows, out, sds_aligned(memory));
    free(memory);
    Py_RETURN_NONE;
}

FUNCTION(cut, PyObject *module) {
    static const char *const verdicts[] = {
        [SDS_CUT] = "cut", [SDS_TOO_WIDE] = "too wide", [SDS_BACKWARDS] = "backwards", [SDS_TOO_FINE] = "too fine",
    };
    if (!has_arguments(given, 3)) return NULL;
    const array times = as_array(args[0]);
    const double dt = as_real(args[1]);
    int64_t *const steps = as_address(args[2]);
    if (PyErr_Occurred()) return NULL;
    const sds_cutting found = sds_cut(times.data, times.rows - 1, dt, steps);
    return Py_BuildValue("{sssLsisL}", "verdict", verdicts[found.verdict], "total", (long long)found.total,
                         "alike", found.alike, "interval", (long long)found.interval);
}

FUNCTION(slack, PyObject *module) {
    if (!has_arguments(given, 3)) return NULL;
    const array times = as_array(args[0]);
    const double dt = as_real(args[1]), *const time = times.data;
    double *const out = as_address(args[2]);
    if (PyErr_Occurred()) return NULL;
    for (Py_ssize_t i = 0; i + 1 < times.rows; i++) out[i] = sds_slack(time[i], time[i + 1], dt);
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {
    ENTRY("join", join, "(model): lets the sds_model at this address call the engine."),
    ENTRY("values", values, "(model, constrained, by_name, held): a Values. `held` is a Grid's, or None."),
    ENTRY("constraints", constraints, "(model, params, correlation, low, high): fills a row for each row of params."),
    ENTRY("normals", normals, "(seed, first_path, out): fills (paths, steps, noises, modes)."),
    ENTRY("halve", halve, "(seed, first_path, level, coarse, fine): halves steps that were halved `level` times."),
    ENTRY("descend", descend, "(descent): fills the `out` of an object that has the fields of an sds_descent."),
    ENTRY("compare_halves", compare_halves, "(model, table, seed, out): sds_compare_halves; gives its sums."),
    ENTRY("step_rows", step_rows, "(model, table, seed, loudness): takes the step of each row, in place."),
    ENTRY("move_to_switches", move_to_switches, "(model, table, end): moves the times of rows on to switches."),
    ENTRY("tangents", tangents, "(model, table, directions, out): sds_measure_tangents, if the model has any."),
    ENTRY("margins", margins, "(model, table, out): how far the rows of a sample are from stopping."),
    ENTRY("cut", cut, "(times, dt, steps): fills the steps of each interval. Gives an sds_cutting, as a dict."),
    ENTRY("slack", slack, "(times, dt, out): fills how close two times in each interval must be to count as one."),
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_engine", "The engine of sdesmith.", -1, functions};

PyMODINIT_FUNC PyInit__engine(void) {
    PyObject *const numpy = PyImport_ImportModule("numpy"), *array_type;
    READ(array_type, object, numpy, ndarray);
    Py_XDECREF(numpy);
    if (!(ndarray = (PyTypeObject *)array_type)) return NULL;
    if (!(copy_method = PyUnicode_InternFromString("copy"))) return NULL;
    if (!(ValuesType = (PyTypeObject *)PyType_FromSpec(&values_spec))) return NULL;
    if (!(OutcomeType = PyStructSequence_NewType(&outcome_description))) return NULL;
    PyObject *module = PyModule_Create(&definition), *const most_steps = PyLong_FromLongLong(SDS_MOST_STEPS);
    if (module && PyModule_AddIntConstant(module, "LANES", SDS_LANES)) Py_CLEAR(module);
    if (module && PyModule_AddIntConstant(module, "HOPS", SDS_HOPS)) Py_CLEAR(module);
    if (module && PyModule_AddObjectRef(module, "MOST_STEPS", most_steps)) Py_CLEAR(module);
    Py_XDECREF(most_steps);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
