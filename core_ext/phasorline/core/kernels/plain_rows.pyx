# cython: boundscheck=True, show_performance_hints=False, initializedcheck=False
"""Rows of nothing but plain numbers and ISO 8601 times, in one pass.

Most large tables are like that, and a general reader takes four times as long over them. This one
gives up at the first surprise. The bytes are a user's, so it keeps its bounds checks.
"""

from libc.math cimport NAN, fma
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod

ctypedef const uint8_t[::1] Text

cdef enum:
    # What to do with a column, where it is not to go into a row of the numbers.
    SKIP = -1
    TIME = -2
    EMPTY = -3

cdef enum:
    SURPRISE = -2  # in place of a position; -1 is that of an exception
    MAX_DIGITS = 18
    EXACT_POWERS = 22

cdef double POWERS[EXACT_POWERS + 1]
POWERS[:] = [float(10**n) for n in range(EXACT_POWERS + 1)]
cdef int DAYS_BEFORE[13]
DAYS_BEFORE[:] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return <uint8_t> (byte - 48) < 10


cdef inline double scaled(int64_t digits, Py_ssize_t exponent) noexcept nogil:
    """Return the double nearest to digits · 10^exponent."""
    cdef char[48] text
    cdef double high = <double> digits, power, quotient
    if not -EXACT_POWERS <= exponent <= 0:
        snprintf(text, 48, "%llde%lld", <long long> digits, <long long> exponent)
        return strtod(text, NULL)  # with no point in it, the locale has no say
    power = POWERS[-exponent]
    quotient = high / power
    if digits >> 53 == 0:  # both were exact, so the quotient is rightly rounded
        return quotient
    return quotient + (fma(-quotient, power, high) + (digits - <int64_t> high)) / power


cdef inline Py_ssize_t number(Text data, Py_ssize_t at, uint8_t point, double* value) except -1 nogil:
    """Return where the number ends. Where there is none, the value is NaN."""
    cdef uint64_t digits = 0
    cdef Py_ssize_t start = at, first, count, zeros = 0, exponent = 0, written = 0
    cdef bint negative = data[at] == c"-", below
    at += negative
    first = at
    while is_digit(data[at]):
        digits = 10 * digits + (data[at] - 48)
        at += 1
    count = at - first
    if data[at] == point:
        at += 1
        first = at
        if digits == 0:
            while data[at] == c"0":
                at += 1
            zeros = at - first + count
        while is_digit(data[at]):
            digits = 10 * digits + (data[at] - 48)
            at += 1
        count, exponent = count + at - first, first - at
    if count == 0:
        value[0] = NAN
        if data[at] | 32 == c"n" and data[at + 1] | 32 == c"a" and data[at + 2] | 32 == c"n":
            return at + 3
        return start
    if data[at] | 32 == c"e":
        below = data[at + 1] == c"-"
        first = at = at + 1 + (below or data[at + 1] == c"+")
        while is_digit(data[at]) and at < first + 3:
            written = 10 * written + (data[at] - 48)
            at += 1
        if at == first:
            return SURPRISE
        exponent += -written if below else written
    if count - zeros > MAX_DIGITS:
        return SURPRISE
    value[0] = -scaled(digits, exponent) if negative else scaled(digits, exponent)
    return at


cdef inline int64_t pair(Text data, Py_ssize_t at) except -1 nogil:
    """Return the value of two digits, or one that is too large for any field."""
    if is_digit(data[at]) and is_digit(data[at + 1]):
        return 10 * (data[at] - 48) + data[at + 1] - 48
    return 10_000


cdef inline Py_ssize_t stamp(Text data, Py_ssize_t at, int64_t* micros, bint* zoned) except -1 nogil:
    """Read a time such as 2025-07-15T13:30:00.02+02:00, and return where it ends."""
    if at + 19 >= data.shape[0] or data[at + 4] != c"-" or data[at + 7] != c"-":
        return SURPRISE
    cdef int64_t year = 100 * pair(data, at) + pair(data, at + 2), month = pair(data, at + 5)
    cdef int64_t day = pair(data, at + 8), hour = pair(data, at + 11)
    cdef int64_t minute = pair(data, at + 14), second = pair(data, at + 17)
    cdef bint leap = year % 4 == 0
    if not (
        1901 <= year <= 2099  # in which every fourth year is a leap year
        and 1 <= month <= 12
        and 1 <= day <= DAYS_BEFORE[month] - DAYS_BEFORE[month - 1] + (leap and month == 2)
        and hour < 24 and minute < 60 and second < 60
        and data[at + 10] in b"T " and data[at + 13] == c":" and data[at + 16] == c":"
    ):
        return SURPRISE
    day += 365 * (year - 1970) + (year - 1901) // 4 - 18
    day += DAYS_BEFORE[month - 1] + (leap and month > 2)
    micros[0] = (((24 * day + hour) * 60 + minute) * 60 + second) * 1_000_000

    cdef int64_t worth = 1_000_000
    at += 19
    if data[at] == c".":
        at += 1
        while is_digit(data[at]):
            worth //= 10
            micros[0] += worth * (data[at] - 48)
            at += 1
    zoned[0] = data[at] in b"Z+-"
    if data[at] in b"+-":
        if at + 6 >= data.shape[0] or data[at + 3] != c":":
            return SURPRISE
        hour, minute = pair(data, at + 1), pair(data, at + 4)
        micros[0] -= (60 * hour + minute) * (60_000_000 if data[at] == c"+" else -60_000_000)
        return at + 6 if hour < 20 and minute < 60 else SURPRISE
    return at + zoned[0]


def parse(
    Text data,
    uint8_t separator,
    uint8_t point,
    const int64_t[::1] targets,
    double[:, ::1] numbers,
    int64_t[::1] micros,
):
    """Read a row for each of `micros` from data that end with a line feed.

    Returns whether the times have a zone, or None if anything is not plain.
    """
    cdef Py_ssize_t at = 0, row, column, last = targets.shape[0] - 1, zoned_rows = 0
    cdef int64_t target
    cdef bint zoned = False
    with nogil:
        for row in range(micros.shape[0]):
            for column in range(last + 1):
                target = targets[column]
                if target >= 0:
                    at = number(data, at, point, &numbers[target, row])
                elif target == TIME:
                    at = stamp(data, at, &micros[row], &zoned)
                    zoned_rows += zoned
                elif target == SKIP:
                    while data[at] != separator and data[at] != c"\n" and data[at] != c'"':
                        at += 1
                if at == SURPRISE or data[at] != (c"\n" if column == last else separator):
                    with gil:
                        return None
                at += 1
    return zoned if zoned_rows in (0, micros.shape[0]) else None
