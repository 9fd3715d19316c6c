/* The sweeps as a Python module. Every array's type and shape is checked here, on every call. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#include "sweeps.h"

#define INTERFACE 2 /* As in arrays.py. */
#define ANY -1

/* The buffers that one call holds. After a fault, `take` does nothing. */
typedef struct {
    Py_buffer views[13]; /* The most that any function takes. */
    int count, failed;
} Held;

typedef struct {
    PyObject *m, *observed, *summed, *cells, *fleets;
    int plusgroup;
} PointArguments;

/* Every function starts with the data, the point and the four arrays of the designs. */
#define POINT_FORMAT "(OOOp)OO(OOOO)"
#define POINT_ARGUMENTS(a, d) \
    &a.m, &a.observed, &a.summed, &a.plusgroup, &a.cells, &a.fleets, d, d + 1, d + 2, d + 3

static void refuse(Held *held, const char *name)
{
    if (!held->failed)
        PyErr_Format(PyExc_ValueError, "%s has the wrong type or shape.", name);
    held->failed = 1;
}

/* An array's memory. `formats` lists the type codes allowed. Each ANY in `shape` is filled in. */
static void *take(Held *held, PyObject *array, const char *name, const char *formats, int writable,
                  int ndim, Py_ssize_t *shape)
{
    Py_buffer *view = held->views + held->count;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0);
    if (held->failed || (held->failed = PyObject_GetBuffer(array, view, flags) != 0))
        return NULL;
    held->count++;
    int fits = view->ndim == ndim && view->itemsize == (*formats == '?' ? 1 : 8) &&
               strlen(view->format) == 1 && strchr(formats, *view->format);
    for (int i = 0; fits && i < ndim; i++) {
        if (shape[i] == ANY)
            shape[i] = view->shape[i];
        fits = shape[i] == view->shape[i] && shape[i] <= INT_MAX;
    }
    if (!fits)
        refuse(held, name);
    return view->buf;
}

/* Lets the buffers go, and returns None unless there was a fault. */
static PyObject *finish(Held *held, int status)
{
    while (held->count)
        PyBuffer_Release(held->views + --held->count);
    if (held->failed)
        return NULL;
    return status ? PyErr_NoMemory() : Py_BuildValue("");
}

static Point take_point(Held *held, const PointArguments *a)
{
    Point p = {.plusgroup = a->plusgroup};
    Py_ssize_t shape[] = {OBSERVED_ROWS, ANY, ANY, ANY};
    p.observed = take(held, a->observed, "observed", "d", 0, 4, shape);
    p.fleets = shape[1], p.ages = shape[2], p.years = shape[3], p.size = p.ages * p.years;
    if (p.fleets < 1 || p.ages < 1 + p.plusgroup || p.years < 1 || p.size > INT_MAX / WIDTH)
        refuse(held, "observed");
    p.m = take(held, a->m, "m", "d", 0, 2, shape + 2);
    p.summed = take(held, a->summed, "summed", "?", 0, 1, shape + 1);
    if (!held->failed && p.summed[0])
        refuse(held, "summed");
    shape[0] = FLEET_ROWS;
    p.fleet = take(held, a->fleets, "fleets", "d", 1, 4, shape);
    shape[1] = CELL_ROWS;
    p.cell = take(held, a->cells, "cells", "d", 1, 3, shape + 1);
    return p;
}

static Designs take_designs(Held *held, const Point *p, PyObject *const given[4])
{
    Designs d;
    Py_ssize_t f[] = {p->size, ANY}, origins[] = {p->ages + p->years - 1, ANY};
    Py_ssize_t side[] = {ANY, p->size};
    d.f = take(held, given[0], "f", "d", 0, 2, f);
    d.origins = take(held, given[1], "origins", "d", 0, 2, origins);
    d.side = take(held, given[2], "side", "d", 0, 2, side);
    d.side_row = take(held, given[3], "side_row", "lq", 0, 1, side);
    d.n_f = f[1], d.n_n = origins[1], d.n_side = side[0];
    for (ptrdiff_t j = 0; j < d.n_side && !held->failed; j++)
        if (d.side_row[j] < (j ? d.side_row[j - 1] : 0) || d.side_row[j] >= 2 * p->fleets)
            refuse(held, "side_row");
    return d;
}

/* A vector with at least an element for each column of the designs. */
static double *take_coefficients(Held *held, const Designs *d, PyObject *given, const char *name,
                                 int writable, Py_ssize_t *count)
{
    *count = ANY;
    double *values = take(held, given, name, "d", writable, 1, count);
    if (*count < d->n_f + d->n_n + d->n_side)
        refuse(held, name);
    return values;
}

static PyObject *forward(PyObject *Py_UNUSED(self), PyObject *args)
{
    PointArguments a;
    PyObject *designs[4], *given[4];
    if (!PyArg_ParseTuple(args, POINT_FORMAT "(OOO)O", POINT_ARGUMENTS(a, designs), given,
                          given + 1, given + 2, given + 3))
        return NULL;
    Held held = {0};
    const Point p = take_point(&held, &a);
    const Designs d = take_designs(&held, &p, designs);
    Py_ssize_t sides[] = {2 * p.fleets, p.size}, cohorts = p.ages + p.years - 1, count;
    Offsets offsets;
    offsets.f = take(&held, given[0], "offsets.f", "d", 0, 1, sides + 1);
    offsets.origins = take(&held, given[1], "offsets.origins", "d", 0, 1, &cohorts);
    offsets.side = take(&held, given[2], "offsets.side", "d", 0, 2, sides);
    const double *x = take_coefficients(&held, &d, given[3], "x", 0, &count);
    double value = 0;
    PyObject *done = finish(&held, held.failed ? 0 : a4a_forward(&p, &d, &offsets, x, &value));
    if (!done)
        return NULL;
    Py_DECREF(done);
    return PyFloat_FromDouble(value);
}

static PyObject *backward(PyObject *Py_UNUSED(self), PyObject *args)
{
    PointArguments a;
    PyObject *designs[4], *given;
    if (!PyArg_ParseTuple(args, POINT_FORMAT "O", POINT_ARGUMENTS(a, designs), &given))
        return NULL;
    Held held = {0};
    const Point p = take_point(&held, &a);
    const Designs d = take_designs(&held, &p, designs);
    Py_ssize_t count;
    double *out = take_coefficients(&held, &d, given, "out", 1, &count);
    return finish(&held, held.failed ? 0 : a4a_backward(&p, &d, out, count));
}

static PyObject *hessian(PyObject *Py_UNUSED(self), PyObject *args)
{
    PointArguments a;
    PyObject *designs[4], *given;
    int exact, only_linear, status = 0;
    if (!PyArg_ParseTuple(args, POINT_FORMAT "ppO", POINT_ARGUMENTS(a, designs), &exact,
                          &only_linear, &given))
        return NULL;
    Held held = {0};
    const Point p = take_point(&held, &a);
    const Designs d = take_designs(&held, &p, designs);
    Py_ssize_t shape[] = {ANY, ANY};
    double *out = take(&held, given, "out", "d", 1, 2, shape);
    if (shape[0] != shape[1] || shape[0] < d.n_f + d.n_n + d.n_side)
        refuse(&held, "out");
    if (!held.failed) {
        Py_BEGIN_ALLOW_THREADS
        status = a4a_hessian(&p, &d, exact, only_linear, out, shape[0]);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, status);
}

static PyObject *sum_jacobians(PyObject *Py_UNUSED(self), PyObject *args)
{
    PointArguments a;
    PyObject *designs[4], *given[3];
    if (!PyArg_ParseTuple(args, POINT_FORMAT "OOO", POINT_ARGUMENTS(a, designs), given, given + 1,
                          given + 2))
        return NULL;
    Held held = {0};
    const Point p = take_point(&held, &a);
    const Designs d = take_designs(&held, &p, designs);
    Py_ssize_t terms[] = {ANY, p.ages, p.years};
    const double *shares = take(&held, given[0], "shares", "d", 0, 3, terms);
    const double *slopes = take(&held, given[1], "slopes", "d", 0, 3, terms);
    Py_ssize_t shape[] = {terms[0], p.years, ANY};
    double *out = take(&held, given[2], "out", "d", 1, 3, shape);
    if (shape[2] < d.n_f + d.n_n)
        refuse(&held, "out");
    if (held.failed)
        return finish(&held, 0);
    return finish(&held, a4a_sum_jacobians(&p, &d, terms[0], shares, slopes, out, shape[2]));
}

/* SciPy's own BLAS, as it exports it to Cython. The capsule's name is the function's type. */
static uintptr_t find_blas(const char *name, const char *type_begins)
{
    PyObject *blas = PyImport_ImportModule("scipy.linalg.cython_blas");
    PyObject *table = blas ? PyObject_GetAttrString(blas, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    const char *type = capsule ? PyCapsule_GetName(capsule) : NULL;
    void *found = NULL;
    if (type && !strncmp(type, type_begins, strlen(type_begins)))
        found = PyCapsule_GetPointer(capsule, type);
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(blas);
    if (!found) {
        PyErr_Clear();
        PyErr_Format(PyExc_ImportError, "SciPy has no %s with 32-bit integers.", name);
    }
    return (uintptr_t)found;
}

static PyMethodDef methods[] = {
    {"forward", forward, METH_VARARGS, "See portable.forward."},
    {"backward", backward, METH_VARARGS, "See portable.backward."},
    {"hessian", hessian, METH_VARARGS, "See portable.hessian."},
    {"sum_jacobians", sum_jacobians, METH_VARARGS, "See portable.sum_jacobians."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "compiled",
    .m_doc = "The functions of portable.py, in C.",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit_compiled(void)
{
    if (!(a4a_dgemv = (Gemv *)find_blas("dgemv", "void (char *, int *, int *, ")) ||
        !(a4a_dgemm = (Gemm *)find_blas("dgemm", "void (char *, char *, int *, int *, int *, ")))
        return NULL;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "INTERFACE", INTERFACE))
        Py_CLEAR(module);
    return module;
}
