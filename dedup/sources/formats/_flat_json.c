/* The id and the text of the commonest JSON line: a flat object, in ASCII. JSON libraries hold the
   GIL while they unescape; this does not. It refuses any other line, and msgspec takes that. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned char u8;
typedef uint64_t u64;
typedef struct { const u8 *start; Py_ssize_t size; } Span;
typedef struct { const u8 *at, *end; u8 *out; } Cursor;

#define EACH(byte) (0x0101010101010101ULL * (byte))
#define HAS_BELOW(bytes, limit) (((bytes) - EACH(limit)) & ~(bytes))

static void skip_spaces(Cursor *c) {
    while (c->at < c->end && (*c->at == ' ' || *c->at == '\n' || *c->at == '\r')) c->at++;
}

static int next_is(Cursor *c, u8 wanted) {
    skip_spaces(c);
    return c->at < c->end && *c->at == wanted && c->at++;
}

/* Copy up to the next quote, backslash, control character or byte beyond ASCII. */
static inline void copy_plain(Cursor *c) {
#if defined(__GNUC__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    for (u64 bytes; c->end - c->at >= 8; c->at += 8, c->out += 8) {
        memcpy(&bytes, c->at, 8), memcpy(c->out, &bytes, 8);
        u64 stops = EACH(0x80) & (bytes | HAS_BELOW(bytes, ' ') | HAS_BELOW(bytes ^ EACH('"'), 1) |
                                  HAS_BELOW(bytes ^ EACH('\\'), 1));
        if (stops) {
            int count = __builtin_ctzll(stops) / 8;
            c->at += count, c->out += count;
            return;
        }
    }
#endif
    while (c->at < c->end && *c->at >= ' ' && *c->at < 0x80 && *c->at != '"' && *c->at != '\\')
        *c->out++ = *c->at++;
}

/* The four digits of a \u escape, as UTF-8. Surrogates are refused. */
static int copy_code_point(Cursor *c) {
    unsigned point = 0;
    if (c->end - c->at < 4) return 0;
    for (int i = 0; i < 4; i++) {
        unsigned digit = *c->at - '0', letter = (*c->at++ | 32) - 'a';
        if (digit > 9 && letter > 5) return 0;
        point = point << 4 | (digit <= 9 ? digit : letter + 10);
    }
    if (point >= 0x800) *c->out++ = 0xE0 | point >> 12, *c->out++ = 0x80 | (point >> 6 & 63);
    else if (point >= 0x80) *c->out++ = 0xC0 | point >> 6;
    *c->out++ = point < 0x80 ? point : 0x80 | (point & 63);
    return point >> 11 != 0xD800 >> 11;
}

/* From after the opening quote to after the closing one. */
static int copy_string(Cursor *cursor) {
    static const u8 ESCAPED[256] = {['"'] = '"',  ['\\'] = '\\', ['/'] = '/',  ['b'] = '\b',
                                    ['f'] = '\f', ['n'] = '\n',  ['r'] = '\r', ['t'] = '\t'};
    Cursor c = *cursor; /* a copy stays in registers */
    for (copy_plain(&c); c.end - c.at >= 2 && *c.at == '\\'; copy_plain(&c)) {
        u8 letter = c.at[1];
        c.at += 2;
        if (ESCAPED[letter]) *c.out++ = ESCAPED[letter];
        else if (letter != 'u' || !copy_code_point(&c)) return 0;
    }
    *cursor = c;
    return c.at < c.end && *cursor->at++ == '"';
}

static int copy_whole_number(Cursor *c) {
    const u8 *first = c->at;
    while (c->at < c->end && *c->at >= '0' && *c->at <= '9') *c->out++ = *c->at++;
    return c->at > first && c->at - first <= 18 && (*first != '0' || c->at - first == 1);
}

static int equal(Span a, Span b) { return a.size == b.size && !memcmp(a.start, b.start, a.size); }

/* `keys` and `found` are the text's, then the id's. Without an id key, no other key may occur. */
static int take_record(Cursor *c, const Span *keys, Span *found) {
    if (!next_is(c, '{')) return 0;
    do {
        u8 *start = c->out;
        if (!next_is(c, '"') || !copy_string(c) || !next_is(c, ':')) return 0;
        Span key = {start, c->out - start};
        int is_text = equal(key, keys[0]), is_id = keys[1].start && equal(key, keys[1]);
        c->out = start;
        if (next_is(c, '"') ? !copy_string(c) : is_text || !copy_whole_number(c)) return 0;
        if (is_text || is_id ? found[is_id].start != NULL : !keys[1].start) return 0;
        if (is_text || is_id) found[is_id] = (Span){start, c->out - start};
    } while (next_is(c, ','));
    if (!next_is(c, '}')) return 0;
    skip_spaces(c);
    return c->at == c->end && found[0].start && (found[1].start || !keys[1].start);
}

/* take(lines, text_key, id_key) gives a list of texts, None where refused, and one of ids. */
static PyObject *take(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    if (given != 3) return PyErr_Format(PyExc_TypeError, "take needs lines and two keys");
    PyObject *lines = PySequence_Tuple(args[0]), *texts = NULL, *ids = NULL, *result = NULL;
    if (!lines) return NULL;
    Py_ssize_t count = PyTuple_Size(lines), room = 1;
    Span keys[2] = {{0}}, *spans = calloc(3 * count + 1, sizeof(Span)); /* line, text, id */
    u8 *scratch = NULL;
    if (!spans) goto done;
    for (Py_ssize_t at = -2; at < count; at++) {
        PyObject *bytes = at < 0 ? args[at + 3] : PyTuple_GetItem(lines, at);
        Span *span = at < 0 ? keys + at + 2 : spans + 3 * at;
        if (at == -1 && bytes == Py_None) continue;
        if (PyBytes_AsStringAndSize(bytes, (char **)&span->start, &span->size)) goto done;
        room += span->size; /* nothing grows when it is unescaped */
    }
    if (!(scratch = malloc(room))) goto done;
    Py_BEGIN_ALLOW_THREADS
    Cursor cursor = {.out = scratch};
    for (Span *line = spans; line < spans + 3 * count; line += 3) {
        cursor.at = line->start, cursor.end = line->start + line->size;
        if (!take_record(&cursor, keys, line + 1)) line[1] = line[2] = (Span){0};
    }
    Py_END_ALLOW_THREADS
    if (!(texts = PyList_New(count)) || !(ids = PyList_New(count))) goto done;
    for (Py_ssize_t at = 0; at < count; at++) {
        Span text = spans[3 * at + 1], id = spans[3 * at + 2];
        PyObject *made = text.start ? PyBytes_FromStringAndSize((char *)text.start, text.size)
                                    : Py_NewRef(Py_None);
        if (!made || PyList_SetItem(texts, at, made)) goto done;
        made = PyUnicode_FromStringAndSize(id.start ? (char *)id.start : "", id.size);
        if (!made || PyList_SetItem(ids, at, made)) goto done;
    }
    result = PyTuple_Pack(2, texts, ids);
done:
    Py_DecRef(lines), Py_DecRef(texts), Py_DecRef(ids), free(spans), free(scratch);
    return result || PyErr_Occurred() ? result : PyErr_NoMemory();
}

static PyMethodDef METHODS[] = {{"take", (PyCFunction)(void (*)(void))take, METH_FASTCALL}, {NULL}};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "_flat_json", .m_methods = METHODS};

PyMODINIT_FUNC PyInit__flat_json(void) { return PyModuleDef_Init(&MODULE); }
