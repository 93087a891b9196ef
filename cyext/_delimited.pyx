"""Delimited text: cutting it into cells, and reading the cells that are plain numbers or dates.

General CSV readers pad short rows and lose line numbers, and messages about a user's file need both.
Cell i is `text[offsets[i]:offsets[i + 1]]`, and cell 0 is empty.
"""

import datetime

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.float cimport LDBL_MANT_DIG
from libc.stdint cimport INT64_MIN, int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memcpy

cdef extern from "_delimited.h" nogil:
    # Of 16 bytes, copy at least those before the first delimiter, blank or quote, and return their count.
    int copy_plain "hr_copy_plain"(const uint8_t* source, uint8_t* target, int delimiter)
    # The same for n bytes, and the first a, b or line end.
    int copy_until "hr_copy_until"(const uint8_t* source, Py_ssize_t n, uint8_t* target, int a, int b)
    # Join the digits among the last n of the 16 bytes before `end`. Return how far back the one byte that
    # is no digit lies: 0 if there is none, and -1 to give up.
    int last_digits "hr_last_digits"(const uint8_t* end, int n, int64_t* digits)

cdef enum:
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    QUOTE = 34

# What a number's spelling says about the decimal mark, as in `hedgerow.io._spelling.Mark`.
cdef enum:
    NO_MARK, POINT, COMMA, POINT_OR_GROUP, COMMA_OR_GROUP, BLANK, OTHER

cdef enum:
    LONGEST_NUMBER = 40
    FIRST_YEAR = 1500
    YEARS = 1001

cdef struct Cell:
    int32_t used  # bytes of the file, with any blanks that stand for the delimiter
    int32_t size  # bytes of its text, or -1 for a stray quote
    int32_t lines  # line ends inside its quotes

cdef int[13] DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]
cdef int[YEARS + 1] NEW_YEARS_DAY = [
    (datetime.date(FIRST_YEAR + year, 1, 1) - datetime.date(1970, 1, 1)).days for year in range(YEARS + 1)
]
cdef double[23] TENS = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
]


def split(
    const uint8_t[::1] data,
    uint8_t delimiter,
    bint final,
    Py_ssize_t longest_row,
    uint8_t[::1] text,
    int32_t[::1] offsets,
    int32_t[::1] first,
    int32_t[::1] lines,
):
    """Cut `data` into trimmed, unquoted cells. A space as `delimiter` stands for any run of blanks.

    Row r holds the cells from first[r] to first[r + 1], and starts after lines[r] line ends. Blank rows are
    left out. The work stops at a row longer than `longest_row` and, unless `final`, at one that may go on
    past the end. Each output needs len(data) + 3 places. Returns the rows, bytes and lines read, and whether
    a stray quote stopped the work.
    """
    cdef Py_ssize_t n = data.shape[0], i = 0, done = 0, size = 0, cells = 1, rows = 0, length = 0
    cdef Py_ssize_t plain_end = 0 if delimiter == SPACE else n - 16
    cdef int32_t line = 0, lines_done = 0
    cdef bint stray = False
    cdef Cell cell
    cdef const uint8_t* source = &data[0] if n else NULL
    cdef uint8_t* target = &text[0]
    offsets[0] = offsets[1] = 0
    first[0] = 1
    with nogil:
        while done < n:
            # Most cells need no trimming or unquoting.
            while i < plain_end:
                length = copy_plain(source + i, target + size, delimiter)
                if source[i + length] != delimiter:
                    break
                i += length + 1
                size += length
                cells += 1
                offsets[cells] = size
            if i < plain_end and source[i + length] in (LF, CR):
                i += length
                size += length
            else:
                cell = copy_cell(source + i, n - i, target + size, delimiter, final)
                if cell.size < 0:
                    stray = True
                    break
                i += cell.used
                size += cell.size
                line += cell.lines
            cells += 1
            offsets[cells] = size
            if i < n and source[i] not in (LF, CR):
                i += delimiter != SPACE
                continue
            if i - done > longest_row or (not final and (i == n or (i + 1 == n and source[i] == CR))):
                break
            i += (i < n) + (i + 1 < n and source[i] == CR and source[i + 1] == LF)
            line += 1
            if size > offsets[first[rows]]:
                lines[rows] = lines_done
                rows += 1
                first[rows] = cells
            else:
                cells = first[rows]
            done, lines_done = i, line
    return rows, done, lines_done, stray


def numbers(
    const uint8_t[::1] text,
    const int32_t[::1] offsets,
    const int32_t[::1] cells,
    double[::1] values,
    uint8_t[::1] marks,
):
    """Read the usual spellings of numbers, correctly rounded, as `hedgerow.io._spelling.number` does."""
    cdef Py_ssize_t i
    cdef int32_t end, size
    with nogil:
        for i in range(cells.shape[0]):
            end = offsets[cells[i] + 1]
            size = end - offsets[cells[i]]
            marks[i] = short_number(&text[end - size], size, &values[i]) if 0 < size < 16 <= end else OTHER
        for i in range(cells.shape[0]):
            if marks[i] == OTHER:
                end = offsets[cells[i] + 1]
                size = end - offsets[cells[i]]
                values[i] = 0
                if size == 0:
                    marks[i] = BLANK
                elif size <= LONGEST_NUMBER:
                    marks[i] = number(&text[end - size], size, &values[i])


def dates(
    const uint8_t[::1] text,
    const int32_t[::1] offsets,
    const int32_t[::1] cells,
    int last_year,
    int64_t[::1] by_day,
    int64_t[::1] by_month,
):
    """Read dates of three numbers as `hedgerow.io._spelling.date` does, with the day or the month first.

    A reading is days from 1970, or the least integer if there is none.
    """
    cdef Py_ssize_t i
    cdef int32_t start, size
    with nogil:
        for i in range(cells.shape[0]):
            start, size = offsets[cells[i]], offsets[cells[i] + 1] - offsets[cells[i]]
            by_day[i] = by_month[i] = INT64_MIN
            if size:
                date(&text[start], size, last_year, &by_day[i], &by_month[i])


def sizes(const int32_t[::1] offsets, const int32_t[::1] cells, int32_t[::1] out):
    """The bytes in each cell."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(cells.shape[0]):
            out[i] = offsets[cells[i] + 1] - offsets[cells[i]]


def texts(const uint8_t[::1] text, const int32_t[::1] offsets, const int32_t[::1] cells):
    """The cells as a list of strings."""
    cdef Py_ssize_t i
    cdef int32_t start, end
    cdef list result = [""] * cells.shape[0]
    for i in range(cells.shape[0]):
        start, end = offsets[cells[i]], offsets[cells[i] + 1]
        if end > start:
            result[i] = PyUnicode_DecodeUTF8(<const char*>&text[start], end - start, "replace")
    return result


def hashes(const uint8_t[::1] text, const int32_t[::1] offsets, const int32_t[::1] cells, uint64_t[::1] out):
    """A 64-bit hash of each cell. No two cells of up to 7 bytes share one."""
    cdef Py_ssize_t i
    cdef int32_t j, start, end
    cdef uint64_t state, word
    with nogil:
        for i in range(cells.shape[0]):
            start, end = offsets[cells[i]], offsets[cells[i] + 1]
            state = word = 0
            while end - start >= 8:
                state = mixed(state ^ eight_bytes(&text[start])) + 1
                start += 8
            if text.shape[0] - start >= 8:
                word = eight_bytes(&text[start])
            else:
                for j in range(start, end):
                    word |= <uint64_t>text[j] << 8 * (j - start)
            # A bit below the last bytes tells how many they are.
            out[i] = mixed(state ^ (word << 8 | 1) << 8 * (7 - (end - start)))


def distinct(const uint64_t[::1] hashes, int32_t[::1] slots, Py_ssize_t[::1] places, Py_ssize_t[::1] firsts):
    """Number the different hashes in order of appearance, note where each first is, and return their count.

    `slots` holds zeros, and its length is a power of two above that of `hashes`.
    """
    cdef Py_ssize_t i, slot, count = 0, last = slots.shape[0] - 1
    with nogil:
        for i in range(hashes.shape[0]):
            slot = hashes[i] & last
            while slots[slot] and hashes[firsts[slots[slot] - 1]] != hashes[i]:
                slot = (slot + 1) & last
            if not slots[slot]:
                firsts[count] = i
                count += 1
                slots[slot] = count
            places[i] = slots[slot] - 1
    return count


def pack(
    const uint8_t[::1] text,
    const int32_t[::1] offsets,
    const int32_t[::1] cells,
    uint8_t[::1] packed,
    int64_t[::1] ends,
):
    """Lay the cells end to end as Arrow does, cell i from ends[i] to ends[i + 1]."""
    cdef Py_ssize_t i
    cdef int32_t start, size
    cdef int64_t end = 0
    ends[0] = 0
    with nogil:
        for i in range(cells.shape[0]):
            start, size = offsets[cells[i]], offsets[cells[i] + 1] - offsets[cells[i]]
            if size <= 16 <= min(text.shape[0] - start, packed.shape[0] - end):
                memcpy(&packed[end], &text[start], 16)  # A fixed size needs no call.
            elif size:
                memcpy(&packed[end], &text[start], size)
            end += size
            ends[i + 1] = end


cdef Cell copy_cell(
    const uint8_t* source, Py_ssize_t n, uint8_t* target, uint8_t delimiter, bint final
) noexcept nogil:
    """Copy the cell with which n bytes start, without its quotes and outer blanks."""
    cdef int32_t i = 0, size = 0, lines = 0, length
    cdef uint8_t c, other_delimiter = TAB if delimiter == SPACE else delimiter
    cdef bint closed = False, at_end
    while i < n and (source[i] == SPACE or source[i] == TAB != delimiter):
        i += 1
    if i < n and source[i] == QUOTE:
        i += 1
        while i < n:
            c = source[i]
            i += 1
            if c == QUOTE:
                closed = i == n or source[i] != QUOTE
                if closed:
                    break
                i += 1
            lines += c == LF or (c == CR and (i == n or source[i] != LF))
            if size or c > SPACE:
                target[size] = c
                length = copy_until(source + i, n - i, target + size + 1, QUOTE, QUOTE)
                i += length
                size += length + 1
        c = source[i] if i < n else LF
        # A quote that spans lines and ends in mid-cell has swallowed other rows.
        at_end = c == delimiter or c == other_delimiter or c == LF or c == CR
        if (closed and lines and not at_end) or (final and not closed):
            return Cell(0, -1, 0)
    length = copy_until(source + i, n - i, target + size, delimiter, other_delimiter)
    i += length
    size += length
    while size and target[size - 1] <= SPACE:
        size -= 1
    while delimiter == SPACE and i < n and source[i] in (SPACE, TAB):
        i += 1
    return Cell(i, size, lines)


cdef inline uint64_t eight_bytes(const uint8_t* s) noexcept nogil:
    """The first is the lowest on any processor. Compilers make this one load."""
    return (
        s[0] | <uint64_t>s[1] << 8 | <uint64_t>s[2] << 16 | <uint64_t>s[3] << 24
        | <uint64_t>s[4] << 32 | <uint64_t>s[5] << 40 | <uint64_t>s[6] << 48 | <uint64_t>s[7] << 56
    )


cdef inline uint64_t mixed(uint64_t x) noexcept nogil:
    """The finaliser of SplitMix64, which is one to one."""
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ x >> 27) * 0x94D049BB133111EBULL
    return x ^ x >> 31


cdef inline bint is_digit(uint8_t c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline int currency_size(const uint8_t* s, int n) noexcept nogil:
    """The bytes of a $, £ or € at the start of s, or 0."""
    if n > 1 and s[0] == 0xC2 and s[1] == 0xA3:
        return 2
    if n > 2 and s[0] == 0xE2 and s[1] == 0x82 and s[2] == 0xAC:
        return 3
    return n > 0 and s[0] == c'$'


cdef inline uint8_t short_number(const uint8_t* s, int n, double* value) noexcept nogil:
    """Digits with perhaps one mark among them, 1 to 15 bytes in all. It reads the 16 that end with them."""
    cdef int64_t digits = 0
    cdef int tail = last_digits(s + n, n, &digits)
    if tail == 0:
        value[0] = digits
        return NO_MARK
    if tail < 0 or tail == n or (s[n - tail] != c'.' and s[n - tail] != c','):
        return OTHER
    value[0] = digits / TENS[tail - 1]
    cdef bint grouped = tail == 4 and n <= 7 and s[0] != c'0'
    return (POINT if s[n - tail] == c'.' else COMMA) + grouped * (POINT_OR_GROUP - POINT)


cdef inline int read_digits(const uint8_t* s, int n, uint64_t* total) noexcept nogil:
    """Append to `total` the digits with which n bytes start, and return their count."""
    cdef uint64_t joined = total[0]
    cdef int i = 0
    while i < n and is_digit(s[i]):
        joined = 10 * joined + (s[i] - c'0')
        i += 1
    total[0] = joined
    return i


cdef uint8_t number(const uint8_t* s, int n, double* value) noexcept nogil:
    """The mark of a number with a sign, a currency and groups of three. The rest is OTHER, left to Python."""
    cdef int i = 0, count, run, exponent = 0
    cdef uint64_t mantissa = 0, power = 0
    cdef uint8_t mark = NO_MARK, group = 0, last = 0
    cdef bint even, negative
    if not is_digit(s[n - 1]) and n > 3 and currency_size(s + n - 3, 3) == 3:
        n -= 3 + (s[n - 4] == SPACE)
    if not is_digit(s[0]):
        i = s[0] == c'-' or s[0] == c'+'
        i += currency_size(s + i, n - i)
    count = run = read_digits(s + i, n - i, &mantissa)
    even = 1 <= count <= 3 and s[i] != c'0'
    i += run
    while i < n and (s[i] == c'.' or s[i] == c',' or s[i] == SPACE):
        # A later separator shows that the last one ended a group.
        if last and (not even or run != 3 or (group and group != last)):
            return OTHER
        group, last = last, s[i]
        run = read_digits(s + i + 1, n - i - 1, &mantissa)
        count += run
        i += run + 1
    if count == 0:
        return OTHER
    even &= run == 3
    if last == SPACE or (last and last == group):
        if not even or (group and group != last):
            return OTHER
        mark = NO_MARK if last == SPACE else COMMA if last == c'.' else POINT
    elif last:
        mark, exponent = POINT if last == c'.' else COMMA, -run
        mark += (POINT_OR_GROUP - POINT) * (even & (group == 0) & (i == n))
    if i < n:
        if (s[i] != c'e' and s[i] != c'E') or i + 1 == n:
            return OTHER
        negative = s[i + 1] == c'-'
        run = n - i - 1 - (negative or s[i + 1] == c'+')
        if not 1 <= run <= 3 or read_digits(s + n - run, run, &power) != run:
            return OTHER
        exponent += -<int>power if negative else <int>power
    if count <= 19 and mantissa >> 53 == 0 and -22 <= exponent <= 22:
        # Both numbers are exact, so one operation rounds correctly.
        value[0] = <int64_t>mantissa / TENS[-exponent] if exponent < 0 else <int64_t>mantissa * TENS[exponent]
    elif not (count <= 19 and -22 <= exponent <= 0 and wide_quotient(mantissa, TENS[-exponent], value)):
        value[0] = long_number(s, i, exponent)
    if s[0] == c'-':
        value[0] = -value[0]
    return mark


cdef inline bint wide_quotient(uint64_t mantissa, double divisor, double* value) noexcept nogil:
    """Divide with 64 bits. Rounding that again is correct, unless it lies midway between two doubles."""
    cdef long double wide = <long double>mantissa / divisor
    value[0] = <double>wide
    cdef long double mirrored = wide + (wide - value[0])
    return LDBL_MANT_DIG == 64 and (mirrored == wide or <double>mirrored != mirrored)


cdef double long_number(const uint8_t* s, int n, int exponent) noexcept nogil:
    """The digits among n bytes times a power of ten. With no decimal mark, they read alike in any locale."""
    cdef char[LONGEST_NUMBER + 8] digits
    cdef int i, count = 0
    for i in range(n):
        digits[count] = s[i]
        count += is_digit(s[i])
    digits[count], digits[count + 1] = c'e', c'-' if exponent < 0 else c'+'
    exponent = -exponent if exponent < 0 else exponent
    for i in range(4):
        digits[count + 5 - i] = c'0' + exponent % 10
        exponent //= 10
    digits[count + 6] = 0
    return strtod(digits, NULL)


cdef inline void date(
    const uint8_t* s, int n, int last_year, int64_t* by_day, int64_t* by_month
) noexcept nogil:
    """Set the readings of 2009-02-27, 27.2.2009, 2/27/09 0:00 and the like, and leave those of other text."""
    cdef uint64_t first = 0, second = 0, third = 0
    cdef int a = read_digits(s, min(n, 4), &first), b, c
    if not (0 < a < n and c'-' <= s[a] <= c'/'):
        return
    s, n = s + a + 1, n - a - 1
    b = read_digits(s, min(n, 2), &second)
    if not (0 < b < n and c'-' <= s[b] <= c'/'):
        return
    s, n = s + b + 1, n - b - 1
    c = read_digits(s, min(n, 4), &third)
    if c < n and not is_midnight(s + c, n - c):
        return
    if a == 4:
        by_day[0] = by_month[0] = day_number(first, second, third)
    else:
        if c == 2:
            third = last_year - (last_year - <int>third) % 100
        by_day[0], by_month[0] = day_number(third, second, first), day_number(third, first, second)


cdef inline bint is_midnight(const uint8_t* s, int n) noexcept nogil:
    """Whether n bytes are such as "T00:00:00" or " 0:00", which databases put after a date."""
    cdef int i = 1
    while i < n and s[i] in (c'0', c':', c'.'):
        i += 1
    return i == n >= 5 and s[0] in (SPACE, c'T')


cdef inline int64_t day_number(int year, int month, int day) noexcept nogil:
    """Days from 1970, or the least integer for a date that does not exist."""
    year -= FIRST_YEAR
    if not (0 <= year < YEARS and 1 <= month <= 12 and day):
        return INT64_MIN
    cdef int leap = NEW_YEARS_DAY[year + 1] - NEW_YEARS_DAY[year] - 365
    day += DAYS_BEFORE_MONTH[month - 1] + leap * (month > 2)
    if day > DAYS_BEFORE_MONTH[month] + leap * (month > 1):
        return INT64_MIN
    return NEW_YEARS_DAY[year] + day - 1
