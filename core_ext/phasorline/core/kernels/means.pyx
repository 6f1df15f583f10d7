"""The phase-aligned mean of each run of rows."""

from libc.math cimport NAN, isfinite, sqrt
from libc.stdint cimport int64_t

from phasorline.core.kernels.algebra cimport norm, rect


def average_runs(
    const int64_t[::1] first,
    const double complex[::1] vs,
    const double complex[::1] vr,
    const double complex[::1] i_s,
    const double complex[::1] i_r,
    const double complex[::1] i_p,
    const double[::1] frequency_hz,
    const int64_t[::1] frame_count,
    const double[:, ::1] limits,
    double complex[:, ::1] means,
    double[::1] mean_frequency_hz,
    int64_t[:, ::1] counts,
):
    """Average the rows from each of `first` up to the next, which has one entry more than runs.

    A run's `limits` are its least and greatest voltage, and then frequency. Its `counts` are of its
    good rows, and of the frames in them. Sums run in order over the good rows alone, so a mean
    depends neither on the bad rows nor on the other runs.

    `means` has five rows. The last is of the parallel circuit's current `i_p`, over those good rows
    that have it.
    """
    cdef Py_ssize_t run, row, k, good, known, frames, with_parallel
    cdef double complex turn
    cdef double complex[5] sums
    cdef double low, high, size, hertz
    with nogil:
        for run in range(first.shape[0] - 1):
            low, high = limits[run, 0] * limits[run, 0], limits[run, 1] * limits[run, 1]
            good = known = frames = with_parallel = 0
            hertz = 0
            for k in range(5):
                sums[k] = rect(0, 0)
            for row in range(first[run], first[run + 1]):
                size = norm(vs[row])
                if not (low <= size <= high and low <= norm(vr[row]) <= high):
                    continue
                if not isfinite(norm(i_s[row]) + norm(i_r[row])):
                    continue
                size = sqrt(size)
                turn = rect(vs[row].real / size, -vs[row].imag / size)
                sums[0] = sums[0] + vs[row] * turn
                sums[1] = sums[1] + vr[row] * turn
                sums[2] = sums[2] + i_s[row] * turn
                sums[3] = sums[3] + i_r[row] * turn
                if isfinite(norm(i_p[row])):
                    sums[4] = sums[4] + i_p[row] * turn
                    with_parallel += 1
                good += 1
                frames += frame_count[row]
                if limits[run, 2] <= frequency_hz[row] <= limits[run, 3]:
                    hertz += frequency_hz[row]
                    known += 1
            for k in range(4):
                means[k, run] = rect(sums[k].real / good, sums[k].imag / good)  # NaN if none
            if with_parallel:
                means[4, run] = rect(sums[4].real / with_parallel, sums[4].imag / with_parallel)
            else:
                means[4, run] = rect(NAN, 0)
            mean_frequency_hz[run] = hertz / known if known else NAN
            counts[0, run], counts[1, run] = good, frames
