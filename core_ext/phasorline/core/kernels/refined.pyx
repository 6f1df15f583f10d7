"""The distributed line of method `refined`: its Jacobian, and the filter that follows it."""

from libc.math cimport INFINITY, NAN, cos, exp, fabs, log, sin, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from phasorline.core.kernels.algebra cimport (
    Ends, corrected, norm, reciprocal, rect, scale, series_impedance, shunt_admittance, times_j,
)

include "two_port.pxi"
include "kalman.pxi"
include "watch.pxi"

MEMORY_SIZE = sizeof(Memory) // sizeof(double)

# Real noise never repeats a magnitude this closely.
cdef double FROZEN = 1e-11

# Getting the GIL back from a busy thread takes longer than filtering this many samples.
cdef Py_ssize_t FEW = 500


def linearise_all(
    TwoPort line,
    const double complex[:, ::1] phasors,
    const double[::1] frequency_pu,
    const double[::1] temp_c,
    double[:, :, ::1] rows,
):
    """Fill `rows[sample, row, column]`, as `two_port.pxi` names them."""
    cdef Py_ssize_t n = rows.shape[0], i
    if {phasors.shape[1], frequency_pu.shape[0], temp_c.shape[0]} != {n} or phasors.shape[0] != 4:
        raise ValueError("the arrays differ in length")
    if rows.shape[1] != 4 or rows.shape[2] != COLUMNS:
        raise ValueError("the rows have the wrong shape")
    cdef double[FACTORS] no_drift
    cdef Rows own
    memset(no_drift, 0, sizeof(no_drift))
    with nogil:
        for i in range(n):
            linearise(
                &line, no_drift, Ends(phasors[0, i], phasors[1, i], phasors[2, i], phasors[3, i]),
                frequency_pu[i], temp_c[i], own,
            )
            memcpy(&rows[i, 0, 0], own, sizeof(own))


cdef Sample prepare(
    const Tuning* t, Memory* memory, Ends e, double time_us, double frequency_hz, double span_s
) noexcept nogil:
    cdef Sample sample
    sample.measured = e
    # The mean of |I|² along the line, where the current runs evenly from Is to Ir.
    sample.rise_c = t.rise_c_per_a2 * (norm(e.i_s + e.i_r) / 4 + norm(e.i_s - e.i_r) / 12)
    sample.step_s = (time_us - memory.time_us) / 1e6
    if not 0 < sample.step_s <= t.restart_s:
        memset(memory, 0, sizeof(Memory))
        forget(&memory.belief, 0)
        sample.step_s = 60

    sample.frequency, sample.frequency_variance = frequency_hz / t.frequency_hz, 0
    if not fabs(sample.frequency - 1) <= t.max_frequency_error:
        sample.frequency, sample.frequency_variance = 1, t.unknown_frequency_error**2

    cdef double shorter = t.noise_span_s / span_s if span_s < t.noise_span_s else 1
    sample.noise_factor = [shorter * noise_factor(memory, 0), shorter * noise_factor(memory, 1)]
    memory.time_us = time_us
    memory.unseen_s += sample.step_s
    if memory.unseen_s > max(t.cooling_s, 2 * t.averaging_s):
        memory.support = 0
    sample.unseen_s, sample.lag_c = min(memory.unseen_s, t.cooling_s), memory.lag_c
    return sample


cdef int frozen_ends(Memory* memory, Ends e) noexcept nogil:
    """Count the ends whose two magnitudes are those of the sample before."""
    cdef double[4] now = [norm(e.vs), norm(e.i_s), norm(e.vr), norm(e.i_r)]
    cdef bint[4] same
    cdef int k
    for k in range(4):
        same[k] = fabs(now[k] - memory.magnitudes[k]) <= FROZEN * now[k]
    memory.magnitudes = now
    return (same[0] and same[1]) + (same[2] and same[3])


cdef int step(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    Memory* memory, double* values,
) noexcept nogil:
    """Advance by one sample. Write R, X, G, B, T and its deviation, and return the status."""
    cdef Ends e = sample.measured
    cdef int frozen = frozen_ends(memory, e), status, k
    cdef double rise_c = memory.rise_c
    cdef bint used = False
    for k in range(6):
        values[k] = NAN

    if not (
        t.min_voltage_v**2 <= norm(e.vs) <= t.max_voltage_v**2
        and t.min_voltage_v**2 <= norm(e.vr) <= t.max_voltage_v**2
        and sample.rise_c < INFINITY
    ):
        status = BAD_DATA
    elif min(norm(e.i_s), norm(e.i_r)) < t.min_current_a**2:
        status, rise_c = LOW_LOAD, 0
    else:
        if memory.belief.covariance[TEMP][TEMP] >= 2500 and not memory.cause:  # nothing used yet
            forget(&memory.belief, sample.rise_c)
            memory.rise_c = sample.rise_c
        status = BAD_DATA if frozen == 2 else judge(line, covariance, t, sample, frozen, memory, &used)
        if used or not frozen:
            memory.unseen_s = 0
        e = correct(line, memory.belief.mean, e)
        if norm(e.vs * e.i_r + e.vr * e.i_s) >= t.min_current_a**2 * norm(e.vs + e.vr):
            (<double complex*>values)[0] = series_impedance(e)
            (<double complex*>values)[1] = shunt_admittance(e)

    if not used:
        predict(t, &memory.belief, sample.step_s, memory.rise_c, rise_c)
        memory.rise_c = rise_c
        return status
    memory.rise_c = sample.rise_c

    cdef double temp_c = memory.belief.mean[TEMP], std_c = sqrt(
        memory.belief.covariance[TEMP][TEMP]
        + quadratic(covariance, memory.belief.sensitivity[TEMP])
    )
    if status == DRIFT:
        std_c *= t.drift_widening
        if not credible(t, memory) or not std_c <= t.max_drift_std_c:
            return DRIFT
    elif not std_c <= t.max_std_c:
        return LOW_LOAD
    if not t.min_temp_c <= temp_c <= t.max_temp_c:
        return DRIFT if status == DRIFT else BAD_DATA
    values[4], values[5] = temp_c, sqrt(std_c**2 + t.reference_variance)
    return status


cdef struct Series:
    const int64_t* time_us
    const double complex* vs
    const double complex* vr
    const double complex* i_s
    const double complex* i_r
    const double* frequency_hz
    const double* span_s
    double* values
    unsigned char* status
    unsigned char* cause
    Py_ssize_t length


cdef void run(
    const TwoPort* line, const double* covariance, const Tuning* t, Memory* memory, Series* s,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef Sample sample
    cdef double[6] values
    for i in range(start, stop):
        sample = prepare(
            t, memory, Ends(s.vs[i], s.vr[i], s.i_s[i], s.i_r[i]), s.time_us[i], s.frequency_hz[i],
            s.span_s[i],
        )
        s.status[i] = step(line, covariance, t, &sample, memory, values)
        s.cause[i] = <unsigned char>memory.cause
        for k in range(6):
            s.values[k * s.length + i] = values[k]


cdef class Filter:
    """Holds the constants, so that a call for one sample need not read them again."""

    cdef TwoPort line
    cdef const double[:, ::1] covariance
    cdef Tuning tuning

    def __init__(self, TwoPort line, const double[:, ::1] covariance not None, Tuning tuning):
        if covariance.shape[0] != PARAMETERS or covariance.shape[1] != PARAMETERS:
            raise ValueError("the covariance has the wrong shape")
        self.line, self.covariance, self.tuning = line, covariance, tuning

    def track(
        self,
        const int64_t[::1] time_us,
        const double complex[::1] vs,
        const double complex[::1] vr,
        const double complex[::1] i_s,
        const double complex[::1] i_r,
        const double[::1] frequency_hz,
        const double[::1] span_s,
        double[::1] memory,
        double[:, ::1] values,
        unsigned char[::1] status,
        unsigned char[::1] cause,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """Filter the samples from `start` up to `stop`, carrying `memory` on from call to call.

        The rows of `values` are R, X, G, B, temperature and its standard deviation.
        """
        cdef Py_ssize_t n = time_us.shape[0]
        lengths = {
            len(vs), len(vr), len(i_s), len(i_r), len(frequency_hz), len(span_s), values.shape[1],
            len(status), len(cause),
        }
        if lengths != {n} or len(values) != 6 or len(memory) != MEMORY_SIZE:
            raise ValueError("the arrays' shapes do not agree")
        if not 0 <= start <= stop <= n:
            raise ValueError("the range is not within the arrays")
        cdef Memory* state = <Memory*>&memory[0]
        cdef const double* covariance = &self.covariance[0, 0]
        cdef Series series = Series(
            &time_us[0], &vs[0], &vr[0], &i_s[0], &i_r[0], &frequency_hz[0], &span_s[0],
            &values[0, 0], &status[0], &cause[0], n,
        )
        if stop - start < FEW:
            run(&self.line, covariance, &self.tuning, state, &series, start, stop)
        else:
            with nogil:
                run(&self.line, covariance, &self.tuning, state, &series, start, stop)
