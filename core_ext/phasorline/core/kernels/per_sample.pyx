"""R, X, G, B, temperature and status of each sample: Ritzmann (2017), eq. 5.5 to 5.7."""

from libc.math cimport INFINITY, NAN, fabs

from phasorline.core.kernels.algebra cimport Ends, corrected, norm, rect, scale, vectorised

cdef enum:
    # The values of `Status`.
    OK = 1
    UNCALIBRATED = 2
    LOW_LOAD = 3
    BAD_DATA = 5

cdef enum:
    TILE = 512

cdef extern from *:
    # The compiler vectorises only if it knows that outputs overlap no input.
    ctypedef double* values_out "double* __restrict"


cdef struct Model:
    # `phasorline.core.estimation.per_sample.Model` says what each field means.
    double complex sending_voltage, receiving_voltage, sending_current, receiving_current
    double min_voltage_v, max_voltage_v, min_current_a
    bint calibrated
    double frequency_hz, max_frequency_error, unknown_frequency_error
    double resistance_at_zero_ohm, ohm_per_c, x_ohm, g_siemens, b_siemens
    double low_load_a, mismatch_ohm, mismatch_v, span_s, min_temp_c, max_temp_c


cdef vectorised estimate_loop(
    Model m,
    const double* vs,
    const double* vr,
    const double* i_s,
    const double* i_r,
    const double* frequency,
    const double* span_s,
    Py_ssize_t count,
    values_out r,
    values_out x,
    values_out g,
    values_out b,
    values_out temperature,
    values_out status,
) noexcept nogil:
    cdef Ends factors = Ends(
        m.sending_voltage, m.receiving_voltage, m.sending_current, m.receiving_current
    )
    cdef Ends e
    cdef double complex total, cross, z, y
    cdef double shared, per_total, temp, per_unit, slack, noisier, code
    cdef double sending, receiving, through, x_error, y_error, allowed  # all squared
    cdef double per_hz = 1 / m.frequency_hz, per_ohm = 1 / m.ohm_per_c
    cdef double if_consistent = OK if m.calibrated else UNCALIBRATED
    cdef double if_weak = LOW_LOAD if m.calibrated else UNCALIBRATED
    cdef double if_inconsistent = BAD_DATA if m.calibrated else UNCALIBRATED
    cdef bint live, flowing, known, consistent
    cdef Py_ssize_t i

    # Conditions are joined by & and chosen by ?: so that the loop has no branch.
    # Each is written to fail on NaN.
    for i in range(count):
        e.vs = rect(vs[2 * i], vs[2 * i + 1])
        e.vr = rect(vr[2 * i], vr[2 * i + 1])
        e.i_s = rect(i_s[2 * i], i_s[2 * i + 1])
        e.i_r = rect(i_r[2 * i], i_r[2 * i + 1])
        e = corrected(e, factors)
        total, cross = e.vs + e.vr, e.vs * e.i_r + e.vr * e.i_s
        shared = 1 / (norm(total) * norm(cross))  # one division serves eq. 5.5 and 5.6
        per_total = shared * norm(cross)
        z = scale((e.vs - e.vr) * total * cross.conjugate(), shared * norm(total))
        y = scale((e.i_s - e.i_r) * total.conjugate(), 2 * per_total)
        temp = (z.real - m.resistance_at_zero_ohm) * per_ohm

        sending, receiving = norm(e.vs), norm(e.vr)
        through = norm(cross) * per_total
        live = (
            (sending >= m.min_voltage_v**2) & (sending <= m.max_voltage_v**2)
            & (receiving >= m.min_voltage_v**2) & (receiving <= m.max_voltage_v**2)
            & (norm(e.i_s) + norm(e.i_r) < INFINITY)
        )
        flowing = (
            (through >= m.min_current_a**2)
            & (norm(e.i_s) >= m.min_current_a**2) & (norm(e.i_r) >= m.min_current_a**2)
        )

        per_unit = frequency[i] * per_hz
        known = fabs(per_unit - 1) <= m.max_frequency_error
        slack = 0.0 if known else m.unknown_frequency_error * m.x_ohm
        per_unit = per_unit if known else 1.0

        # Both errors are in volts of series drop. A stray current ΔY·V in one CT moves the
        # through-current by half as much.
        x_error = (z.imag - m.x_ohm * per_unit) ** 2 * through
        y_error = norm(y - rect(m.g_siemens, m.b_siemens * per_unit)) * sending * m.x_ohm**2 / 4
        noisier = m.span_s / span_s[i]
        noisier = noisier if noisier > 1 else 1.0
        allowed = noisier * m.mismatch_v**2 + (m.mismatch_ohm + slack) ** 2 * through
        consistent = (x_error <= allowed) & (y_error <= allowed)

        code = if_consistent if (temp >= m.min_temp_c) & (temp <= m.max_temp_c) else if_inconsistent
        code = code if through >= noisier * m.low_load_a**2 else if_weak
        code = code if consistent else if_inconsistent
        code = code if flowing else <double>LOW_LOAD
        code = code if live else <double>BAD_DATA

        r[i] = z.real if live & flowing else NAN
        x[i] = z.imag if live & flowing else NAN
        g[i] = y.real if live & flowing else NAN
        b[i] = y.imag if live & flowing else NAN
        temperature[i] = temp if code == OK else NAN
        status[i] = code


cdef void narrow(const double* codes, Py_ssize_t count, unsigned char* status) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        status[i] = <unsigned char><int>codes[i]


cdef void estimate_tiles(
    Model model, const double** inputs, double* values, unsigned char* status, Py_ssize_t n,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    # Mixing bytes with doubles would keep the loop from vectorising, so statuses wait here.
    cdef double[TILE] codes
    cdef Py_ssize_t count
    while start < stop:
        count = min(<Py_ssize_t>TILE, stop - start)
        estimate_loop(
            model,
            inputs[0] + 2 * start, inputs[1] + 2 * start, inputs[2] + 2 * start,
            inputs[3] + 2 * start, inputs[4] + start, inputs[5] + start,
            count,
            values + start, values + n + start, values + 2 * n + start, values + 3 * n + start,
            values + 4 * n + start, codes,
        )
        narrow(codes, count, status + start)
        start += count


def estimate_range(
    Model model,
    const double complex[::1] sending_voltage,
    const double complex[::1] receiving_voltage,
    const double complex[::1] sending_current,
    const double complex[::1] receiving_current,
    const double[::1] frequency_hz,
    const double[::1] span_s,
    double[:, ::1] values,
    unsigned char[::1] status,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Fill `values` (rows R, X, G, B, temperature) and `status` from `start` up to `stop`."""
    cdef Py_ssize_t n = status.shape[0]
    lengths = {
        len(sending_voltage), len(receiving_voltage), len(sending_current),
        len(receiving_current), len(frequency_hz), len(span_s), values.shape[1],
    }
    if lengths != {n} or values.shape[0] != 5 or not 0 <= start <= stop <= n:
        raise ValueError("the arrays' shapes and the range do not agree")

    cdef const double* inputs[6]
    inputs[:] = [
        <const double*>&sending_voltage[0], <const double*>&receiving_voltage[0],
        <const double*>&sending_current[0], <const double*>&receiving_current[0],
        &frequency_hz[0], &span_s[0],
    ]
    if stop - start <= TILE:  # getting the GIL back from a busy thread would take far longer
        estimate_tiles(model, inputs, &values[0, 0], &status[0], n, start, stop)
    else:
        with nogil:
            estimate_tiles(model, inputs, &values[0, 0], &status[0], n, start, stop)
