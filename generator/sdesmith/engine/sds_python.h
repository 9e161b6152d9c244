/* Reads Python objects as C values. Once an error is set, each reader does nothing and gives 0. So a record can
   be filled field by field, and PyErr_Occurred be asked once at the end. */
#ifndef SDS_PYTHON_H
#define SDS_PYTHON_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

static int64_t as_whole(PyObject *value) { return PyErr_Occurred() ? 0 : PyLong_AsLongLong(value); }
static uint64_t as_unsigned(PyObject *value) { return PyErr_Occurred() ? 0 : PyLong_AsUnsignedLongLong(value); }
static double as_real(PyObject *value) { return PyErr_Occurred() ? 0 : PyFloat_AsDouble(value); }
static int as_truth(PyObject *value) { return PyErr_Occurred() ? 0 : PyObject_IsTrue(value); }

/* An array, which its owner has to keep alive. */
typedef struct {
    void *data; /* NULL for None */
    int dimensions, of_doubles;
    Py_ssize_t rows, columns; /* its first and its last length */
} array;

/* Any that is C-ordered. */
static array as_array(PyObject *value) {
    array found = {NULL, 0, 0, 0, 0};
    Py_buffer view;
    if (PyErr_Occurred() || value == Py_None || PyObject_GetBuffer(value, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT))
        return found;
    found.data = view.buf, found.dimensions = view.ndim;
    found.of_doubles = view.format[0] == 'd' && view.format[1] == 0; /* native and aligned, or it would have a prefix */
    if (view.ndim) found.rows = view.shape[0], found.columns = view.shape[view.ndim - 1];
    PyBuffer_Release(&view);
    return found;
}

/* The same, where only the place of its data matters. That is quicker. */
static void *as_address(PyObject *value) {
    Py_buffer view;
    if (PyErr_Occurred() || value == Py_None || PyObject_GetBuffer(value, &view, PyBUF_C_CONTIGUOUS)) return NULL;
    PyBuffer_Release(&view);
    return view.buf;
}

/* Gives a reference of its own. */
static PyObject *as_object(PyObject *value) { return Py_XNewRef(value); }

static PyObject *attribute(PyObject *owner, const char *name, PyObject **interned) {
    if (PyErr_Occurred() || (!*interned && !(*interned = PyUnicode_InternFromString(name)))) return NULL;
    return PyObject_GetAttr(owner, *interned);
}

/* Sets `target` to the attribute `name` of `owner`, read as one of the kinds above. */
#define READ(target, kind, owner, name) \
    do { \
        static PyObject *interned; \
        PyObject *const found = attribute(owner, #name, &interned); \
        target = as_##kind(found); \
        Py_XDECREF(found); \
    } while (0)

/* Sets a field of a record to the attribute of the same name. */
#define FILL(record, field, kind, owner) READ((record).field, kind, owner, field)

static int has_arguments(Py_ssize_t given, Py_ssize_t wanted) {
    if (given != wanted) PyErr_Format(PyExc_TypeError, "%zd arguments are wanted, and %zd given", wanted, given);
    return given == wanted;
}

#define FUNCTION(name, self) static PyObject *name(self, PyObject *const *args, Py_ssize_t given)
#define ENTRY(name, function, doc) {name, (PyCFunction)(void (*)(void))function, METH_FASTCALL, doc}

#endif
