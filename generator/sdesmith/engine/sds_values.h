/* The Python type Values: a model and its parameters, as the engine reads them. It never changes. */
#ifndef SDS_VALUES_H
#define SDS_VALUES_H

#include "sds_python.h"
#include "sds_single.h"

typedef struct {
    PyObject_HEAD
    const sds_model *model;
    PyObject *by_name;     /* a dict in the model's order, of floats, arrays (paths,) and Holds */
    PyObject *constrained; /* a set of the names that the bounds and the correlation depend on */
    sds_values record;
    int is_quick;          /* no input changes in time, and all paths have these bounds: */
    double *low, *high;
} Values;

/* Set when the module is imported. */
static PyTypeObject *ValuesType, *ndarray;
static PyObject *copy_method;

/* What the quick routes raise at an argument that is not plain and right. The runtime then looks closer. */
static PyObject *declined(void) {
    if (!PyErr_Occurred()) PyErr_SetNone(PyExc_ValueError);
    return NULL;
}

/* A user's array, if it is a plain one of doubles with this many dimensions and rows; else its data is NULL. */
static array as_plain(PyObject *value, int dimensions, Py_ssize_t rows) {
    array found = as_array(value && Py_IS_TYPE(value, ndarray) ? value : Py_None);
    if (!found.of_doubles || found.dimensions != dimensions || found.rows != rows) found.data = NULL;
    return found;
}

/* `held` has, by name, the row of each Hold for each segment. It is NULL where there is no grid yet. */
static sds_input input_of(int64_t index, PyObject *name, PyObject *value, PyObject *held) {
    sds_input input = {.index = index, .path_stride = 1};
    if (PyObject_TypeCheck(value, ndarray)) {
        input.values = as_address(value);
    } else {
        array table;
        READ(table, array, value, values);
        input.values = table.data, input.path_stride = table.dimensions == 2;
        input.row_stride = input.path_stride ? table.columns : 1;
        input.rows = held ? as_address(PyDict_GetItem(held, name)) : NULL;
    }
    return input;
}

static Values *values_of(const sds_model *model, PyObject *constrained, PyObject *by_name, PyObject *held) {
    const size_t count = (size_t)model->params, numbers = count + 2 * (size_t)model->bounds;
    if (PyErr_Occurred() || PyDict_Size(by_name) != model->params) return (Values *)declined();
    Values *const made = PyObject_New(Values, ValuesType);
    if (!made) return NULL;
    sds_input *const inputs = PyMem_Malloc(count * sizeof(sds_input) + numbers * sizeof(double));
    made->model = model, made->by_name = Py_NewRef(by_name), made->constrained = Py_NewRef(constrained);
    made->record.inputs = inputs, made->record.input_count = 0, made->is_quick = 1;
    if (inputs) {
        double *const shared = (double *)(inputs + count), correlation;
        PyObject *name, *value;
        made->record.shared = shared, made->low = shared + count, made->high = made->low + model->bounds;
        for (Py_ssize_t position = 0, index = 0; PyDict_Next(by_name, &position, &name, &value); index++) {
            shared[index] = PyFloat_Check(value) ? PyFloat_AS_DOUBLE(value) : 0.0;
            if (PyFloat_Check(value)) continue;
            inputs[made->record.input_count++] = input_of(index, name, value, held);
            made->is_quick &= PyObject_TypeCheck(value, ndarray) && !PySet_Contains(constrained, name);
        }
        if (model->bounds && !sds_constraints_single(model, shared, &correlation, made->low, made->high))
            PyErr_NoMemory();
    } else {
        PyErr_NoMemory();
    }
    if (!PyErr_Occurred()) return made;
    Py_DECREF(made);
    return NULL;
}

static void values_dealloc(Values *self) {
    PyTypeObject *const type = Py_TYPE(self);
    PyMem_Free((void *)self->record.inputs);
    Py_DECREF(self->by_name);
    Py_DECREF(self->constrained);
    PyObject_Free(self);
    Py_DECREF(type);
}

/* A finite copy of a user's number or array (paths,). */
static PyObject *plain_copy(PyObject *value, Py_ssize_t paths) {
    if (PyFloat_Check(value) || PyLong_Check(value)) {
        const double number = as_real(value);
        return !PyErr_Occurred() && sds_are_finite(&number, 1) ? PyFloat_FromDouble(number) : declined();
    }
    if (!Py_IS_TYPE(value, ndarray)) return declined();
    PyObject *const copy = PyObject_CallMethodNoArgs(value, copy_method);
    const double *const numbers = as_plain(copy, 1, paths).data;
    if (numbers && sds_are_finite(numbers, paths)) return copy;
    Py_XDECREF(copy);
    return declined();
}

FUNCTION(values_updated, Values *self) {
    if (!has_arguments(given, 2) || !PyDict_CheckExact(args[0])) return declined();
    const Py_ssize_t paths = as_whole(args[1]);
    PyObject *const by_name = PyDict_Copy(self->by_name), *name, *value;
    for (Py_ssize_t position = 0; !PyErr_Occurred() && PyDict_Next(args[0], &position, &name, &value);) {
        const int is_free = PyUnicode_CheckExact(name) && !PySet_Contains(self->constrained, name);
        PyObject *const copy = is_free ? plain_copy(value, paths) : declined();
        if (copy) PyDict_SetItem(by_name, name, copy); /* an unknown name makes it too long, which is declined */
        Py_XDECREF(copy);
    }
    Values *const made = values_of(self->model, self->constrained, by_name, NULL);
    Py_XDECREF(by_name);
    return (PyObject *)made;
}

#endif
