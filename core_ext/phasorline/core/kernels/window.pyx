"""The moving-window correction: Ritzmann (2017), chapter 4, and Ritzmann et al. (2016)."""

from libc.math cimport INFINITY, NAN, fabs, hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from phasorline.core.kernels.algebra cimport Ends, norm, reciprocal, rect, scale, times_j

cdef enum:
    PI, SHORT, LINEAR  # the order of `CORRECTING`

cdef enum:
    # Values of `Status`, and of `Note`.
    UNCALIBRATED = 2
    LOW_LOAD = 3
    FILLING = 1
    UNDETERMINED = 2
    HELD = 6

cdef enum:
    MAX_STEPS = 30

cdef double SETTLED = 1e-11
cdef double TINY = 1e-30
cdef double MAX_CONDITION = 1e9


cdef struct Tuning:
    # `phasorline.core.methods.window.Tuning` says what each field means.
    int form, length
    double frequency_hz, max_frequency_error, restart_s
    double max_error, gate, max_factor_share, max_sample_share, drift_variance_per_s


cdef struct Sample:
    double time_s, per_frequency  # the second is nominal over measured
    Ends ends


cdef struct Factors:
    double complex voltage, current  # on Vr and on Ir


cdef struct Spread:
    # The covariance of a factor's real and imaginary parts.
    double rr, ri, ii


cdef struct Head:
    # The services store it, followed by the window's samples. It begins as a filter's memory does.
    double time_us, drift_cause, count
    Factors pooled
    Spread voltage, current  # NaN until a window has determined them


HEAD_SIZE = sizeof(Head) // sizeof(double)
SAMPLE_SIZE = sizeof(Sample) // sizeof(double)


cdef struct Point:
    # Z or Y of a sample, and its derivative by the factor that is sought.
    double complex value, slope


cdef struct Smoothed:
    double complex step  # in the factor, to the least sum of squared residuals
    double complex last  # the fitted value at the newest sample, before that step
    double scatter  # the residuals' variance, in each part
    double condition
    Spread spread  # of the factor


cdef inline Point impedance(int form, Ends e, Factors f) noexcept nogil:
    cdef double complex per, z, slope, vr = e.vr
    if form == SHORT:  # eq. 4.19, with the mean of the two currents
        per = scale(reciprocal(e.i_s + e.i_r), 2)
        return Point((e.vs - f.voltage * vr) * per, -vr * per)
    if form == PI:
        vr, e.i_r = vr * f.voltage, e.i_r * f.current
    per = reciprocal(e.vs * e.i_r + vr * e.i_s)
    z = (e.vs - vr) * (e.vs + vr) * per  # eq. 4.40
    slope = -(scale(vr, 2) + z * e.i_s) * e.vr * per
    if form == LINEAR:  # eq. 18 of the paper
        z = z + slope * (f.voltage - 1)
    return Point(z, slope)


cdef inline Point admittance(int form, Ends e, Factors f) noexcept nogil:
    """Eq. 4.41. Eq. 20 of the paper is the same, but leaves Vr as it was measured."""
    cdef double complex vr = e.vr * f.voltage if form == PI else e.vr
    cdef double complex per = scale(reciprocal(e.vs + vr), 2)
    return Point((e.i_s - f.current * e.i_r) * per, -e.i_r * per)


cdef Smoothed smooth(
    const Tuning* t, const Sample* samples, Factors f, bint series, double* work
) noexcept nogil:
    """Fit lines in time to Z or to Y, and find the step in its factor that fits them best.

    Each of six columns has its own line taken out: the two parts of the value, of its derivative by
    the factor's real part, and of that by its imaginary part. The rest is a 2 × 2 problem.
    """
    cdef int n = t.length, i, k
    cdef bint[2] sloped = [series, series and t.form == LINEAR]
    cdef double[6] mean = [0, 0, 0, 0, 0, 0], trend = [0, 0, 0, 0, 0, 0]
    cdef double middle = 0, extent = 0, size = 0, since = 0
    cdef double aa = 0, ab = 0, bb = 0, av = 0, bv = 0, vv = 0, determinant, rest, least, share
    cdef double* row
    cdef Point p
    cdef Smoothed found

    for i in range(n):
        middle += (samples[i].time_s - samples[0].time_s) / n
    for i in range(n):
        if series:
            p = impedance(t.form, samples[i].ends, f)
        else:
            p = admittance(t.form, samples[i].ends, f)
        row = work + 6 * i
        (<double complex*>row)[0], (<double complex*>row)[1] = p.value, p.slope
        (<double complex*>row)[2] = times_j(p.slope)
        since = samples[i].time_s - samples[0].time_s - middle
        extent += since * since
        size += norm(p.slope)
        for k in range(6):
            if k % 2:  # X and B are constant at nominal frequency
                row[k] *= samples[i].per_frequency
            mean[k] += row[k]
            trend[k] += row[k] * since
    for k in range(6):
        mean[k] /= n
        trend[k] = trend[k] / extent if sloped[k % 2] and extent > 0 else 0
    found.last = rect(
        mean[0] + trend[0] * since, (mean[1] + trend[1] * since) / samples[n - 1].per_frequency
    )

    for i in range(n):
        row = work + 6 * i
        since = samples[i].time_s - samples[0].time_s - middle
        for k in range(6):
            row[k] -= mean[k] + trend[k] * since
        for k in range(2):
            vv += row[k] * row[k]
            av += row[k] * row[2 + k]
            bv += row[k] * row[4 + k]
            aa += row[2 + k] * row[2 + k]
            ab += row[2 + k] * row[4 + k]
            bb += row[4 + k] * row[4 + k]
    determinant = aa * bb - ab * ab
    found.step = rect((ab * bv - bb * av) / determinant, (ab * av - aa * bv) / determinant)
    rest = max(vv + av * found.step.real + bv * found.step.imag, 0.0)
    found.scatter = rest / (2 * n - 4 - sloped[0] - sloped[1])
    least = 2 * determinant / (aa + bb + hypot(aa - bb, 2 * ab))
    found.condition = sqrt(size / least) if least > 0 else INFINITY
    # Noise in the derivatives adds a bias, which a longer window does not reduce.
    share = (found.scatter + rest * rest / least) / determinant
    found.spread = Spread(share * bb + TINY, -share * ab, share * aa + TINY)
    return found


cdef bint search(
    const Tuning* t, const Sample* samples, double* work, Factors* f, Smoothed* of_z, Smoothed* of_y
) noexcept nogil:
    """Solve problems 1 and 2 (eq. 4.42 and 4.51) in turn, and tell whether they settle."""
    cdef int _
    f[0], of_y.step = Factors(1, 1), 0
    for _ in range(MAX_STEPS):
        of_z[0] = smooth(t, samples, f[0], True, work)
        f.voltage = f.voltage + of_z.step
        if t.form != SHORT:
            of_y[0] = smooth(t, samples, f[0], False, work)
            f.current = f.current + of_y.step
        if not (
            of_z.condition < MAX_CONDITION
            and norm(f.voltage - 1) < t.max_error**2
            and norm(f.current - 1) < t.max_error**2
        ):
            return False
        if t.form != PI or norm(of_z.step) + norm(of_y.step) < SETTLED**2 + 1e-6 * (
            of_z.spread.rr + of_z.spread.ii
        ):
            return True
    return False


cdef inline void widen(Spread* s, double variance) noexcept nogil:
    s.rr += variance
    s.ii += variance


cdef void pool(
    const Tuning* t, double complex* known, Spread* p, double complex found, Spread own
) noexcept nogil:
    """Weigh a window's factor against that of the windows before, as a Kalman filter does."""
    cdef double overlap = t.length / 2.0  # about so many windows in a row share their errors
    cdef Spread r = Spread(overlap * own.rr, overlap * own.ri, overlap * own.ii)
    cdef Spread s = Spread(p.rr + r.rr, p.ri + r.ri, p.ii + r.ii)
    cdef double both = s.rr * s.ii - s.ri * s.ri
    cdef double of_p = (p.rr * p.ii - p.ri * p.ri) / both, of_r = (r.rr * r.ii - r.ri * r.ri) / both
    cdef double complex gap = found - known[0]
    cdef double u = (s.ii * gap.real - s.ri * gap.imag) / both
    cdef double v = (s.rr * gap.imag - s.ri * gap.real) / both
    if not 0 <= u * gap.real + v * gap.imag < t.gate:  # the first, or an instrument has moved
        known[0], p[0] = found, r
        return
    known[0] = known[0] + rect(p.rr * u + p.ri * v, p.ri * u + p.ii * v)
    p[0] = Spread(of_r * p.rr + of_p * r.rr, of_r * p.ri + of_p * r.ri, of_r * p.ii + of_p * r.ii)


cdef int advance(
    const Tuning* t, Head* head, Sample* samples, double* work, double complex* pi, double* details
) noexcept nogil:
    """Estimate the newest sample of a full window, and return its note."""
    cdef Smoothed of_z, of_y
    cdef Ends newest = samples[t.length - 1].ends
    cdef Factors f
    cdef Point z
    cdef double of_factor, of_sample
    cdef int note = HELD
    if search(t, samples, work, &f, &of_z, &of_y):
        note = 0
        pool(t, &head.pooled.voltage, &head.voltage, f.voltage, of_z.spread)
        if t.form != SHORT:
            pool(t, &head.pooled.current, &head.current, f.current, of_y.spread)
    f = head.pooled
    z = impedance(t.form, newest, f)
    details[0] = of_z.condition
    of_z = smooth(t, samples, f, True, work)
    of_factor = (head.voltage.rr + head.voltage.ii) * norm(z.slope)
    # A wild sample stands off the window's lines, and a large error defeats the linearised form.
    of_sample = max(2 * of_z.scatter, norm(z.value - of_z.last))
    if t.form == LINEAR:
        of_sample += norm(of_z.last - impedance(PI, newest, f).value)
    details[1] = sqrt(of_factor + of_sample)
    if not (
        of_factor < t.max_factor_share**2 * norm(z.value)
        and of_sample < t.max_sample_share**2 * norm(z.value)
    ):
        return UNDETERMINED

    (<double complex*>details)[1], (<double complex*>details)[2] = f.voltage, f.current
    if t.form == LINEAR:
        pi[0], pi[1] = of_z.last, smooth(t, samples, f, False, work).last
    else:
        pi[0] = z.value
        pi[1] = admittance(t.form, newest, f).value if t.form == PI else rect(NAN, NAN)
    return note


def correct(
    Tuning t,
    const int64_t[::1] time_us,
    const double complex[::1] vs,
    const double complex[::1] vr,
    const double complex[::1] i_s,
    const double complex[::1] i_r,
    const double[::1] frequency_hz,
    double[::1] memory,
    double[:, ::1] values,
    unsigned char[::1] status,
    double[:, ::1] details,
    unsigned char[::1] notes,
    Py_ssize_t start,
):
    """Replace the plain estimates from `start` on, one for each of `notes`, by corrected ones.

    Samples whose status is not `UNCALIBRATED` are passed over. A row of `details` gets the
    condition number, the standard error of Z, and the two parts of each factor.
    """
    cdef Py_ssize_t n = status.shape[0], count = notes.shape[0], i, row
    if (
        {len(time_us), len(vs), len(vr), len(i_s), len(i_r), len(frequency_hz), values.shape[1]} != {n}
        or values.shape[0] < 4
        or (details.shape[0], details.shape[1]) != (count, 6)
        or not 0 <= start <= n - count
        or t.length < 4
        or memory.shape[0] != HEAD_SIZE + SAMPLE_SIZE * t.length
    ):
        raise ValueError("the arrays' shapes and the range do not agree")

    cdef double[::1] work = memoryview(bytearray(6 * t.length * sizeof(double))).cast("d")
    cdef Head* head = <Head*>&memory[0]
    cdef Sample* samples = <Sample*>(head + 1)
    cdef double complex[2] pi
    cdef double ahead_s, ratio
    cdef int filled
    with nogil:
        for i in range(count):
            row = start + i
            ahead_s = (time_us[row] - head.time_us) / 1e6
            if not (0 <= ahead_s <= t.restart_s and 0 <= head.count <= t.length):
                head[0] = Head(0, 0, 0, Factors(1, 1), Spread(NAN, 0, NAN), Spread(NAN, 0, NAN))
            else:
                widen(&head.voltage, t.drift_variance_per_s * ahead_s)
                widen(&head.current, t.drift_variance_per_s * ahead_s)
            head.time_us = time_us[row]
            if status[row] != UNCALIBRATED:
                continue

            filled = min(<int>head.count, t.length - 1)
            if head.count == t.length:
                memmove(samples, samples + 1, filled * sizeof(Sample))
            ratio = frequency_hz[row] / t.frequency_hz
            samples[filled] = Sample(
                time_us[row] / 1e6,
                1 / ratio if fabs(ratio - 1) <= t.max_frequency_error else 1.0,
                Ends(vs[row], vr[row], i_s[row], i_r[row]),
            )
            head.count = filled + 1

            pi[0] = pi[1] = rect(NAN, NAN)
            notes[i] = FILLING
            if head.count == t.length:
                notes[i] = advance(&t, head, samples, &work[0], pi, &details[i, 0])
            if notes[i] == FILLING or notes[i] == UNDETERMINED:
                status[row] = LOW_LOAD
            values[0, row], values[1, row] = pi[0].real, pi[0].imag
            values[2, row], values[3, row] = pi[1].real, pi[1].imag
