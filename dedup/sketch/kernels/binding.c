/* Hands Python's buffers to the kernels: checks them, picks the instruction set, frees the GIL. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "scalar.h"
#include "targets.h"

#define MAX_ARGS 16

typedef int (*Kernel)(const Arg *);

/* Fastest first. The processor supports those from `first_path` on. */
#ifdef HAS_X86_TARGETS
static const char *const PATHS[] = {"avx512", "avx2", "portable"};
#define PER_PATH(name) {name##_avx512, name##_avx2, name##_portable}
#else
static const char *const PATHS[] = {"portable"};
#define PER_PATH(name) {name##_portable}
#endif
#define SHARED(name) {name, name, name}
#define PATH_COUNT ((int)(sizeof PATHS / sizeof *PATHS))

static int first_path(void) {
#ifdef HAS_X86_TARGETS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return 2;
    return !(__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
             __builtin_cpu_supports("avx512vl"));
#else
    return 0;
#endif
}

static PyObject *paths(PyObject *module, PyObject *unused) {
    PyObject *names = PyList_New(PATH_COUNT - first_path());
    for (int path = first_path(); names && path < PATH_COUNT; path++) {
        PyObject *name = PyUnicode_FromString(PATHS[path]);
        if (!name || PyList_SetItem(names, path - first_path(), name)) Py_CLEAR(names);
    }
    return names;
}

/* Offsets start at 0, never fall, and end within the array before them. */
static int check_offsets(Arg *offsets, const Arg *values) {
    const i64 *at = offsets->data;
    REQUIRE(offsets->count-- > 0 && at[0] == 0 && total(offsets) <= values->count);
    for (i64 row = 0; row < offsets->count; row++) REQUIRE(at[row] <= at[row + 1]);
    return OK;
}

/* `codes` has a letter per argument: n an integer, r a real, and b, w, q, o an array of 8-bit,
   32-bit or 64-bit items or of offsets. Capitals are written to. */
static int convert(char code, PyObject *object, Arg *arg, Py_buffer *view) {
    if (code == 'n') return arg->integer = PyLong_AsLongLong(object), OK;
    if (code == 'r') return arg->real = PyFloat_AsDouble(object), OK;
    int flags = PyBUF_C_CONTIGUOUS | (code < 'a' ? PyBUF_WRITABLE : 0);
    REQUIRE(PyObject_GetBuffer(object, view, flags) == 0);
    Py_ssize_t width = (code | 32) == 'b' ? 1 : (code | 32) == 'w' ? 4 : 8;
    REQUIRE(view->itemsize == width && (!view->len || (uintptr_t)view->buf % width == 0));
    arg->data = view->buf, arg->count = view->len / width;
    return code == 'o' ? check_offsets(arg, arg - 1) : OK;
}

static PyObject *run(const Kernel *kernels, const char *codes, PyObject *const *args,
                     Py_ssize_t given) {
    Py_ssize_t count = (Py_ssize_t)strlen(codes);
    Arg arg[MAX_ARGS] = {{0}};
    Py_buffer views[MAX_ARGS] = {{0}};
    long path = given == count + 1 ? PyLong_AsLong(args[0]) : -1;
    int status = path >= 0 && path < PATH_COUNT - first_path() ? OK : BAD_SHAPE;
    for (Py_ssize_t at = 0; at < count && status == OK; at++) {
        status = convert(codes[at], args[at + 1], arg + at, views + at);
        if (PyErr_Occurred()) status = BAD_SHAPE;
    }
    if (status == OK) {
        Py_BEGIN_ALLOW_THREADS
        status = kernels[first_path() + path](arg);
        Py_END_ALLOW_THREADS
    }
    for (Py_ssize_t at = 0; at < count; at++)
        if (views[at].obj) PyBuffer_Release(views + at);
    if (status == OK) Py_RETURN_NONE;
    if (status == NO_MEMORY) return PyErr_NoMemory();
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "the arrays do not fit this kernel");
    return NULL;
}

#define KERNELS(X) \
    X(space_words, PER_PATH, "bobwwnBQBB") \
    X(character_counts, PER_PATH, "boQ") \
    X(word_hashes, PER_PATH, "boQQ") \
    X(character_hashes, SHARED, "boQQ") \
    X(shingle_hashes, PER_PATH, "qonQQ") \
    X(distinct_ids, SHARED, "qoWQ") \
    X(minhash, PER_PATH, "wowwW") \
    X(band_keys, SHARED, "wnnnQ") \
    X(agreement, PER_PATH, "bqbqQ") \
    X(shared_counts, SHARED, "woqwoqQ") \
    X(expand, PER_PATH, "wowowwbBWwnrnQQ") \
    X(stars, SHARED, "qQ") \
    X(components, SHARED, "qQ")

#define DEFINE(name, variants, codes) \
    static PyObject *call_##name(PyObject *module, PyObject *const *args, Py_ssize_t given) { \
        static const Kernel kernels[] = variants(name); \
        return run(kernels, codes, args, given); \
    }
#define LIST(name, variants, codes) \
    {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

KERNELS(DEFINE)

static PyMethodDef METHODS[] = {KERNELS(LIST){"paths", paths, METH_NOARGS, NULL}, {NULL}};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_methods = METHODS};

PyMODINIT_FUNC PyInit__compiled(void) {
    fill_bit_tables();
    return PyModuleDef_Init(&MODULE);
}
