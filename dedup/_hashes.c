/* `searchsorted` for hashes. They are spread evenly, so a few guesses land beside the answer, and
   the memory reads of many searches overlap. Any other sorted array only takes longer. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>

#define GUESSES 3
#define GROUP 64

static int64_t guess(int64_t from, double steps, int64_t size) {
    double place = from + steps;
    return place < 0 ? 0 : place < size ? (int64_t)place : size - 1;
}

/* Gallop from `near` to the first value that is not below `wanted`. */
static int64_t settle(const uint64_t *ordered, int64_t size, uint64_t wanted, int64_t near) {
    int64_t low = near, high = near, step = 1; /* the answer lies in (low, high] */
    if (ordered[near] < wanted)
        for (high++; high < size && ordered[high] < wanted; step *= 2) low = high, high += step;
    else
        for (low--; low >= 0 && ordered[low] >= wanted; step *= 2) high = low, low -= step;
    low = low < 0 ? -1 : low, high = high > size ? size : high;
    while (high - low > 1) {
        int64_t middle = low + (high - low) / 2;
        if (ordered[middle] < wanted) low = middle;
        else high = middle;
    }
    return high;
}

static void search_group(const uint64_t *ordered, int64_t size, const uint64_t *wanted, int count,
                         int64_t *places) {
    double density = size * 0x1p-63;
    int64_t met[GROUP] = {0}, near[GROUP] = {0};
    for (int round = 0; round < GUESSES; round++) {
        for (int at = 0; at < count; at++)
            near[at] = guess(near[at], ((int64_t)(wanted[at] >> 1) - met[at]) * density, size);
        for (int at = 0; at < count; at++) met[at] = ordered[near[at]] >> 1;
    }
    for (int at = 0; at < count; at++) places[at] = settle(ordered, size, wanted[at], near[at]);
}

/* See _hashes.pyi. The GIL is kept: a batch takes less time than getting it back. */
static PyObject *search(PyObject *module, PyObject *args) {
    Py_buffer ordered, wanted, places;
    if (!PyArg_ParseTuple(args, "y*y*w*", &ordered, &wanted, &places)) return NULL;
    int64_t size = ordered.len / 8, count = wanted.len / 8;
    uintptr_t addresses = (uintptr_t)ordered.buf | (uintptr_t)wanted.buf | (uintptr_t)places.buf;
    int fits = size && wanted.len == places.len && (!count || addresses % 8 == 0);
    for (int64_t at = 0; fits && at < count; at += GROUP)
        search_group(ordered.buf, size, (uint64_t *)wanted.buf + at,
                     count - at < GROUP ? (int)(count - at) : GROUP, (int64_t *)places.buf + at);
    PyBuffer_Release(&ordered), PyBuffer_Release(&wanted), PyBuffer_Release(&places);
    return fits ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the arrays do not fit");
}

static PyMethodDef METHODS[] = {{"search", search, METH_VARARGS}, {NULL}};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "_hashes", .m_methods = METHODS};

PyMODINIT_FUNC PyInit__hashes(void) { return PyModuleDef_Init(&MODULE); }
