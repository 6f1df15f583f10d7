# cython: boundscheck=True, show_performance_hints=False
"""Finding and decoding the frames of IEEE C37.118.2.

These bytes come from the network, so this kernel keeps its bounds checks.
"""

from libc.math cimport NAN, cos, sin
from libc.stdint cimport int16_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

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


cdef uint16_t STEPS[256]  # a byte times x^16
cdef uint16_t POWERS[65536]  # x^(8n), by which n more bytes multiply a CRC


cdef inline uint16_t advance(uint16_t crc, uint8_t byte) noexcept nogil:
    return (crc << 8) ^ STEPS[(crc >> 8) ^ byte]


cdef void fill_tables() noexcept:
    cdef int n
    for n in range(256):
        STEPS[n] = product(n, POLYNOMIAL)
    POWERS[0] = 1
    for n in range(1, 65536):
        POWERS[n] = advance(POWERS[n - 1], 0)


fill_tables()


def scan(const uint8_t[::1] data, Py_ssize_t data_size, bint in_step, bint final):
    """Find the frames whose CRC holds.

    `in_step` says that a frame is due at the first byte, `data_size` is the size of the last data
    frame or zero, and `final` says that no more bytes will come. Returns where frames start, how
    many bytes are done with, how many frames were damaged, and the next call's `in_step`.
    """
    cdef Py_ssize_t length = data.shape[0], count = 0, damaged = 0
    cdef Py_ssize_t at, size, due = 0 if in_step else -1, waiting = -1
    cdef uint16_t crc = 0
    cdef uint8_t kind, version
    starts = np.empty(length // MIN_SIZE, np.int64)
    cdef int64_t[::1] found = starts
    cdef uint16_t[::1] running = np.zeros(length + 1, np.uint16)

    with nogil:
        # A CRC is linear, so that of any stretch follows from the running one at its two ends.
        # Noise that is full of sync bytes then costs no more than good frames do.
        for at in range(length):
            crc = advance(crc, data[at])
            running[at + 1] = crc

        at = -1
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
            elif running[at + size] == product(running[at] ^ 0xFFFF, POWERS[size]):
                found[count] = at
                count += 1
                data_size = size if kind == 0 else data_size
                due, waiting = at + size, -1
                at = due - 1
            elif at == due:
                damaged += 1

    done = length if final or waiting < 0 else waiting
    return starts[:count], done, damaged, done == due


cdef inline uint16_t word(Frames frames, Py_ssize_t row, Py_ssize_t at) except? 0 nogil:
    return frames[row, at] << 8 | frames[row, at + 1]


cdef inline double integer(Frames frames, Py_ssize_t row, Py_ssize_t at) except? 0.5 nogil:
    cdef int16_t value = <int16_t> word(frames, row, at)
    return NAN if value == ABSENT else value


cdef inline double single(Frames frames, Py_ssize_t row, Py_ssize_t at) except? 0.1 nogil:
    cdef uint32_t bits = <uint32_t> word(frames, row, at) << 16 | word(frames, row, at + 2)
    cdef float value
    memcpy(&value, &bits, 4)
    return value


def decode(
    Frames frames,
    const int64_t[::1] places,
    const uint8_t[::1] encodings,
    const double[::1] scales,
    const double[::1] offsets,
):
    """Return a row for each field, with its value in each frame. An absent value is NaN.

    Only integers are scaled. A number's offset is added to it, and a phasor's is taken from its
    angle.
    """
    result = np.empty((places.shape[0], frames.shape[0]), np.complex128)
    cdef double[:, ::1] parts = result.view(np.float64)
    cdef Py_ssize_t first, field, row, at
    cdef double x, y, real, imag, scale, offset, turn_cos, turn_sin
    cdef uint8_t encoding

    with nogil:
        for first in range(0, frames.shape[0], 32):  # so many frames stay in the cache
            for field in range(places.shape[0]):
                at, encoding = places[field], encodings[field]
                scale, offset = scales[field], offsets[field]
                turn_cos, turn_sin = scale, 0
                if encoding == INTEGER_RECTANGULAR and offset:
                    turn_cos, turn_sin = scale * cos(offset), scale * sin(offset)
                for row in range(first, min(first + 32, frames.shape[0])):
                    if encoding == WORD:
                        real, imag = word(frames, row, at), 0
                    elif encoding == INTEGER:
                        real, imag = integer(frames, row, at) * scale + offset, 0
                    elif encoding == FLOAT:
                        real, imag = single(frames, row, at), 0
                    elif encoding == FLOAT_RECTANGULAR:
                        real, imag = single(frames, row, at), single(frames, row, at + 4)
                    elif encoding == INTEGER_RECTANGULAR:
                        x, y = integer(frames, row, at), integer(frames, row, at + 2)
                        real, imag = x * turn_cos + y * turn_sin, y * turn_cos - x * turn_sin
                    else:
                        if encoding == FLOAT_POLAR:
                            x, y = single(frames, row, at), single(frames, row, at + 4)
                        else:  # the magnitude has no sign, so only the angle can be absent
                            x = word(frames, row, at) * scale
                            y = integer(frames, row, at + 2) / 1e4 - offset
                        real, imag = x * cos(y), x * sin(y)
                    parts[field, 2 * row], parts[field, 2 * row + 1] = real, imag
    return result
