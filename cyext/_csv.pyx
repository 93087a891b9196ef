"""Format rows of numbers and text as CSV."""

import numpy as np

from libc.math cimport fabs, fma, isnan
from libc.stdio cimport snprintf
from libc.string cimport memchr, memcpy, memset

cdef enum:
    DIGITS = 15
    WIDEST_NUMBER = 40

cdef double[23] POWERS = [10.0**n for n in range(23)]
cdef char[40000] QUADS  # 0000 to 9999
cdef int quad
for quad in range(10_000):
    QUADS[4 * quad], QUADS[4 * quad + 1] = c"0" + quad // 1000, c"0" + quad // 100 % 10
    QUADS[4 * quad + 2], QUADS[4 * quad + 3] = c"0" + quad // 10 % 10, c"0" + quad % 10


cdef char* put_number(char* out, double x) noexcept nogil:
    """As the format %.15g, except that NaN is blank. Bytes past the number's end may be overwritten."""
    cdef char padded[3 * (DIGITS + 1)]
    cdef char* digits = padded + 5
    cdef int i, before = -3, count = DIGITS
    cdef double size = fabs(x), scaled, rest
    cdef unsigned long long whole
    if isnan(x):
        return out
    if not 1e-4 <= size < 1e14:
        return out + snprintf(out, WIDEST_NUMBER, "%.15g", x)
    while size * POWERS[DIGITS - before] >= 1e15:
        before += 1
    scaled = size * POWERS[DIGITS - before]
    whole = <long long>scaled
    rest = scaled - <long long>whole
    # Near a power of ten the count of digits is in doubt, and at a half the product's own rounding decides.
    if not 1e14 < scaled < 1e15 - 1 or (rest == 0.5 and fma(size, POWERS[DIGITS - before], -scaled) == 0.0):
        return out + snprintf(out, WIDEST_NUMBER, "%.15g", x)
    whole += (rest > 0.5) | (rest == 0.5 and fma(size, POWERS[DIGITS - before], -scaled) > 0.0)
    memset(padded, c"0", sizeof(padded))
    for i in range(4, 0, -1):
        memcpy(padded + 4 * i, QUADS + 4 * (whole % 10_000), 4)
        whole //= 10_000
    while count > before and digits[count - 1] == c"0":
        count -= 1
    if x < 0.0:
        out = put(out, c"-")
    # Copies of a fixed size are single instructions.
    memcpy(out, digits + min(before - 1, 0), DIGITS + 1)
    out += max(before, 1)
    if count == before:
        return out
    memcpy(put(out, c"."), digits + before, DIGITS + 5)
    return out + 1 + count - before


cdef char* put_text(char* out, const char* text, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t i, first = 0
    cdef bint quoted = False
    for i in range(length):
        # Semicolons and tabs separate cells in some locales.
        quoted |= text[i] in b',";\t\r\n'
    if quoted:
        out = put(out, c'"')
    while first < length - 1 and text[first] == c" ":
        first += 1
    if length and text[first] in b"=+-@\t\r\n":
        out = put(out, c"'")
    if not quoted:
        memcpy(out, text, length)
        return out + length
    for i in range(length):
        out = put(put(out, c'"') if text[i] == c'"' else out, text[i])
    return put(out, c'"')


cdef inline char* put(char* out, char character) noexcept nogil:
    out[0] = character
    return out + 1


def format_rows(list columns, Py_ssize_t rows):
    """Each column is `rows` doubles, or bytes with that many texts, each ended by 0xFF. `rows` is above 0."""
    cdef Py_ssize_t c, row, count = len(columns), room = 0
    cdef size_t[::1] starts = np.zeros(count, np.uintp), ends = np.zeros(count, np.uintp)
    cdef const double[::1] numbers
    cdef const char* text
    cdef const char* stop
    for c, column in enumerate(columns):
        if isinstance(column, bytes):
            text = column
            starts[c], ends[c] = <size_t>text, <size_t>(text + len(column))
            room += 2 * len(column) + 4 * rows
        else:
            numbers = column
            starts[c] = <size_t>&numbers[0]
            room += (WIDEST_NUMBER + 1) * rows
    cdef char[::1] buffer = np.empty(room, np.byte)
    cdef char* first = &buffer[0]
    cdef char* out = first
    with nogil:
        for row in range(rows):
            for c in range(count):
                if ends[c]:
                    text = <const char*>starts[c]
                    stop = <const char*>memchr(text, 0xFF, ends[c] - starts[c])
                    out, starts[c] = put_text(out, text, stop - text), <size_t>(stop + 1)
                else:
                    out = put_number(out, (<const double*>starts[c])[row])
                out = put(out, c"," if c + 1 < count else c"\n")
    return first[:out - first]
