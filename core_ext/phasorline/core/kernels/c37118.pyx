# cython: boundscheck=True, show_performance_hints=False, initializedcheck=False
"""Finding and decoding the frames of IEEE C37.118.2.

These bytes come from the network, so this kernel keeps its bounds checks.
"""

from libc.math cimport M_PI, NAN, cos, rint, sin
from libc.stdint cimport INT64_MIN, int16_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from phasorline.core.kernels.algebra cimport vectorised

import numpy as np

ctypedef const uint8_t[:, ::1] Frames

cdef enum:
    SYNC = 0xAA
    LAST_KIND = 5
    MIN_SIZE = 16
    POLYNOMIAL = 0x1021
    ABSENT = -32768

cdef enum:
    # The values of `Encoding`.
    WORD
    INTEGER
    FLOAT
    INTEGER_RECTANGULAR
    INTEGER_POLAR
    FLOAT_RECTANGULAR
    FLOAT_POLAR


cdef inline uint16_t product(uint16_t a, uint16_t b) noexcept nogil:
    """Multiply two polynomials over GF(2), modulo that of CRC-CCITT."""
    cdef uint16_t result = 0
    cdef int bit
    for bit in range(15, -1, -1):
        result = (result << 1) ^ (POLYNOMIAL if result & 0x8000 else 0) ^ (a if b >> bit & 1 else 0)
    return result


cdef uint16_t STEPS[8][256]  # a byte times x^16, x^24 and so on
cdef uint16_t POWERS[65536]  # x^(8n), by which n more bytes multiply a CRC


cdef inline uint16_t advance(uint16_t crc, uint8_t byte) noexcept nogil:
    return (crc << 8) ^ STEPS[0][(crc >> 8) ^ byte]


cdef void fill_tables() noexcept:
    cdef int n, k
    for n in range(256):
        STEPS[0][n] = product(n, POLYNOMIAL)
    for k in range(1, 8):
        for n in range(256):
            STEPS[k][n] = advance(STEPS[k - 1][n], 0)
    POWERS[0] = 1
    for n in range(1, 65536):
        POWERS[n] = advance(POWERS[n - 1], 0)


fill_tables()


cdef bint is_sound(const uint8_t[::1] frame) except -1:
    """Tell whether a frame's CRC holds, taking eight bytes at a step."""
    cdef uint16_t crc = 0xFFFF
    cdef Py_ssize_t at, k, whole = frame.shape[0] // 8 * 8
    for at in range(0, whole, 8):
        crc = STEPS[7][(crc >> 8) ^ frame[at]] ^ STEPS[6][(crc & 255) ^ frame[at + 1]]
        for k in range(2, 8):
            crc ^= STEPS[7 - k][frame[at + k]]
    for at in range(whole, frame.shape[0]):
        crc = advance(crc, frame[at])
    return crc == 0


cdef uint16_t[::1] running_crc(const uint8_t[::1] data):
    cdef uint16_t[::1] running = np.zeros(data.shape[0] + 1, np.uint16)
    cdef Py_ssize_t at
    for at in range(data.shape[0]):
        running[at + 1] = advance(running[at], data[at])
    return running


def scan(const uint8_t[::1] data, Py_ssize_t data_size, bint in_step, bint final):
    """Find the frames whose CRC holds.

    `in_step` says that a frame is due at the first byte, `data_size` is the size of the last data
    frame or zero, and `final` says that no more bytes will come. Returns each run of like frames as
    its IDCODE, kind, size, start and stop; how many bytes are done with; how many frames were
    damaged; and the next call's `data_size` and `in_step`.
    """
    cdef Py_ssize_t length = data.shape[0], damaged = 0
    cdef Py_ssize_t at = -1, size, due = 0 if in_step else -1, waiting = -1
    cdef int64_t likeness, last_likeness = -1
    cdef uint16_t[::1] running = None
    cdef uint8_t kind, version
    cdef bint sound
    runs = []

    while at + 1 < length:
        at += 1
        if data[at] != SYNC:
            continue
        if at + 4 > length:
            waiting = at if waiting < 0 else waiting
            break
        kind, version = data[at + 1] >> 4, data[at + 1] & 15
        size = data[at + 2] << 8 | data[at + 3]
        if kind > LAST_KIND or not 1 <= version <= 2 or size < MIN_SIZE:
            continue
        if at + size > length:
            waiting = at if waiting < 0 else waiting
            # A false size could hold the stream up for 64 KiB, so only a likely one is awaited
            # without a look at what follows.
            if at == due and not final and (kind != 0 or data_size == 0 or data_size == size):
                break
            continue

        if at == due and running is None:
            sound = is_sound(data[at : at + size])
        else:
            # A CRC is linear, so that of any stretch follows from the running one at its two ends.
            # Noise that is full of sync bytes then costs little more than good frames do.
            if running is None:
                running = running_crc(data)
            sound = running[at + size] == product(running[at] ^ 0xFFFF, POWERS[size])
        if not sound:
            damaged += at == due
            continue
        likeness = <int64_t> (data[at + 4] << 8 | data[at + 5]) << 24 | size << 8 | kind
        if at != due or likeness != last_likeness:
            runs.append([likeness >> 24, kind, size, at, at])
        runs[len(runs) - 1][4] = due = at + size
        data_size = size if kind == 0 else data_size
        at, waiting, last_likeness = due - 1, -1, likeness

    done = length if final or waiting < 0 else waiting
    return runs, done, damaged, data_size, done == due


cdef inline uint16_t word(const uint8_t* field) noexcept nogil:
    return field[0] << 8 | field[1]


cdef inline uint32_t long_word(const uint8_t* field) noexcept nogil:
    return <uint32_t> word(field) << 16 | word(field + 2)


cdef inline double integer(const uint8_t* field) noexcept nogil:
    cdef int16_t value = <int16_t> word(field)
    return NAN if value == ABSENT else value


cdef inline double single(const uint8_t* field) noexcept nogil:
    cdef uint32_t bits = long_word(field)
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline const uint8_t* checked(
    Frames frames, Py_ssize_t row, Py_ssize_t at, Py_ssize_t size
) except NULL nogil:
    """Return a field, once its last byte has passed the bounds check."""
    return &frames[row, at + size - 1] - (size - 1)


def heads(Frames frames, int64_t time_base, const int64_t[::1] stat_places):
    """Return each frame's microseconds since 1970, and a row of STAT for each PMU.

    The time is NumPy's NaT where FRACSEC passes a second.
    """
    times = np.empty(frames.shape[0], np.int64)
    stats = np.empty((stat_places.shape[0], frames.shape[0]), np.uint16)
    cdef int64_t[::1] time = times
    cdef uint16_t[:, ::1] stat = stats
    cdef int64_t fraction
    cdef Py_ssize_t row, pmu
    for row in range(frames.shape[0]):
        fraction = long_word(checked(frames, row, 10, 4)) & 0xFFFFFF
        time[row] = INT64_MIN if fraction > time_base else (
            <int64_t> long_word(checked(frames, row, 6, 4)) * 1_000_000
            + (fraction * 1_000_000 + time_base // 2) // time_base
        )
        for pmu in range(stat_places.shape[0]):
            stat[pmu, row] = word(checked(frames, row, stat_places[pmu], 2))
    return times, stats


cdef vectorised to_rectangular(double* parts, Py_ssize_t count) noexcept nogil:
    """Turn magnitudes and angles into real and imaginary parts, good to 1e-13.

    The C library's sine and cosine would take most of a stream's time. These vectorise: a series
    for a quarter of the angle, which is then doubled twice.
    """
    cdef double size, angle, square, c, s
    cdef Py_ssize_t n, k
    for n in range(count):
        size, angle = parts[2 * n], parts[2 * n + 1]
        angle = (angle - 2 * M_PI * rint(angle * (0.5 / M_PI))) / 4
        square, c, s = angle * angle, 1, 1
        for k in range(7, 0, -1):
            c = 1 - c * square * (1.0 / (2 * k * (2 * k - 1)))
            s = 1 - s * square * (1.0 / (2 * k * (2 * k + 1)))
        s *= angle
        c, s = c * c - s * s, 2 * c * s
        parts[2 * n], parts[2 * n + 1] = size * (c * c - s * s), size * (2 * c * s)


def decode(
    Frames frames,
    const int64_t[::1] places,
    const uint8_t[::1] encodings,
    const double[::1] scales,
    const double[::1] offsets,
):
    """Return a row for each field, with its value in each frame. An absent value is NaN.

    An integer's offset is added to it, and a phasor's is taken from its angle. A lone float is
    neither scaled nor offset.
    """
    result = np.empty((places.shape[0], frames.shape[0]), np.complex128)
    cdef double[:, ::1] parts = result.view(np.float64)
    cdef Py_ssize_t count = frames.shape[0], first, stop, n, row, size, polar = 0
    cdef double x, y, real, imag, scale, offset, turn_cos, turn_sin
    cdef const uint8_t* field
    cdef uint8_t encoding

    with nogil:
        for first in range(0, count, 64):  # so many frames stay in the cache
            stop = min(first + 64, count)
            for n in range(places.shape[0]):
                encoding, scale, offset = encodings[n], scales[n], offsets[n]
                size = 2 if encoding < FLOAT else 4 if encoding < FLOAT_RECTANGULAR else 8
                turn_cos, turn_sin = scale, 0
                if offset and encoding > FLOAT and not is_polar(encoding):
                    turn_cos, turn_sin = scale * cos(offset), scale * sin(offset)
                for row in range(first, stop):
                    field = checked(frames, row, places[n], size)
                    if encoding == WORD:
                        real, imag = word(field), 0
                    elif encoding == INTEGER:
                        real, imag = integer(field) * scale + offset, 0
                    elif encoding == FLOAT:
                        real, imag = single(field), 0
                    elif encoding == INTEGER_RECTANGULAR:
                        x, y = integer(field), integer(field + 2)
                        real, imag = x * turn_cos + y * turn_sin, y * turn_cos - x * turn_sin
                    elif encoding == INTEGER_POLAR:  # only the angle has a value for "absent"
                        real, imag = word(field) * scale, integer(field + 2) * 1e-4 - offset
                    elif encoding == FLOAT_POLAR:
                        real, imag = single(field) * scale, single(field + 4) - offset
                    else:
                        x, y = single(field), single(field + 4)
                        real, imag = x * turn_cos + y * turn_sin, y * turn_cos - x * turn_sin
                    parts[n, 2 * row], parts[n, 2 * row + 1] = real, imag

        for n in range(places.shape[0] if count else 0):  # neighbouring polar fields at once
            polar = polar + 1 if is_polar(encodings[n]) else 0
            if polar and (n + 1 == places.shape[0] or not is_polar(encodings[n + 1])):
                to_rectangular(&parts[n + 1 - polar, 0], polar * count)
    return result


cdef inline bint is_polar(uint8_t encoding) noexcept nogil:
    return encoding == INTEGER_POLAR or encoding == FLOAT_POLAR
