# How far one sample is from a distributed line, and how that moves with each parameter.
#
# With z and y the line's total series impedance and shunt admittance, θ² = zy and
# h = tanh(θ/2)/(θ/2), the two ends obey exactly
#
#     Vs − Vr = z·h·(Is + Ir)/2        Is − Ir = y·h·(Vs + Vr)/2
#
# The noise of the two residuals is all but uncorrelated. The first is turned so that temperature
# moves its real part alone. The other three real rows are then checks that need no temperature.

cdef enum:
    # Columns. The first six are small changes to the logarithms of the factors.
    VOLTAGE_GAIN = 0   # a_r / a_s
    VOLTAGE_ANGLE = 1
    CURRENT_GAIN = 2   # b_r / b_s
    CURRENT_ANGLE = 3
    COMMON_GAIN = 4    # b_s and b_r together
    COMMON_ANGLE = 5
    FACTORS = 6
    RESISTANCE = 6
    ALPHA = 7
    REACTANCE = 8
    CONDUCTANCE = 9
    SUSCEPTANCE = 10
    SENDING_CURVE = 11    # and 12
    RECEIVING_CURVE = 13  # and 14
    PARAMETERS = 15
    TEMPERATURE = 15
    RESIDUAL = 16
    # What each of the three variances of `Noise` adds to the row's own.
    BY_VOLTAGE_NOISE = 17
    BY_CURRENT_NOISE = 18
    BY_CURRENT_FLOOR = 19
    COLUMNS = 20

ctypedef double[4][COLUMNS] Rows


cdef struct TwoPort:
    # `phasorline.core.two_port.TwoPort` says what each field means.
    double complex sending_voltage, receiving_voltage, sending_current, receiving_current
    double r_ohm, alpha_per_c, x_ohm, g_siemens, b_siemens
    double complex sending_curve, receiving_curve
    double curve_current_a, curve_exponent


cdef inline double complex turn(double complex logarithm) noexcept nogil:
    return scale(rect(cos(logarithm.imag), sin(logarithm.imag)), exp(logarithm.real))


cdef inline double loading(const TwoPort* line, double complex current) noexcept nogil:
    """Return what a CT's error is linear in: (1 − x⁻ⁿ)/n of x = |I|/I_ref, or ln x for n = 0."""
    cdef double logarithm = 0.5 * log(max(norm(current) / line.curve_current_a**2, 0.02**2))
    if line.curve_exponent == 0:
        return logarithm
    return (1 - exp(-line.curve_exponent * logarithm)) / line.curve_exponent


cdef inline Ends correct(const TwoPort* line, const double* drift, Ends e) noexcept nogil:
    cdef double complex a = turn(rect(drift[VOLTAGE_GAIN] / 2, drift[VOLTAGE_ANGLE] / 2))
    cdef double complex b = rect(drift[CURRENT_GAIN] / 2, drift[CURRENT_ANGLE] / 2)
    cdef double complex common = rect(drift[COMMON_GAIN], drift[COMMON_ANGLE])
    cdef double complex bend_s = scale(line.sending_curve, loading(line, e.i_s))
    cdef double complex bend_r = scale(line.receiving_curve, loading(line, e.i_r))
    return corrected(e, Ends(
        line.sending_voltage * reciprocal(a),
        line.receiving_voltage * a,
        line.sending_current * turn(common - b + bend_s),
        line.receiving_current * turn(common + b + bend_r),
    ))


cdef inline double complex direction(double complex z) noexcept nogil:
    """Return what turns z onto the real axis."""
    return scale(z.conjugate(), 1 / sqrt(norm(z))) if norm(z) > 0 else rect(1, 0)


cdef inline void put(Rows rows, int k, double complex first, double complex second) noexcept nogil:
    rows[0][k], rows[1][k] = first.real, first.imag
    rows[2][k], rows[3][k] = second.real, second.imag


cdef inline void put_pair(
    Rows rows, int k, double complex first, double complex second
) noexcept nogil:
    put(rows, k, first, second)
    put(rows, k + 1, times_j(first), times_j(second))


cdef void linearise(
    const TwoPort* line, const double* drift, Ends measured, double frequency, double temp_c,
    Rows rows,
) noexcept nogil:
    """Fill the rows, in volts and amperes, at a temperature and a per-unit frequency."""
    cdef Ends e = correct(line, drift, measured)
    cdef double heating = 1 + line.alpha_per_c * (temp_c - 20)
    cdef double complex z = rect(line.r_ohm * heating, line.x_ohm * frequency)
    cdef double complex y = rect(line.g_siemens, line.b_siemens * frequency)

    # The [2/2] Padé form of h in w = θ²/4 is good to 1e-9 at 1,000 km, and needs no root.
    cdef double complex w = scale(z * y, 0.25)
    cdef double complex per_denominator = reciprocal(w * (scale(w, 15) + 420) + 945)
    cdef double complex h = (w * (w + 105) + 945) * per_denominator
    cdef double complex h_by_w = (scale(w, 2) + 105 - h * (scale(w, 30) + 420)) * per_denominator
    cdef double complex half_z = scale(z * h, 0.5), half_y = scale(y * h, 0.5)
    cdef double complex v_sum = e.vs + e.vr, v_drop = e.vs - e.vr
    cdef double complex i_sum = e.i_s + e.i_r, i_loss = e.i_s - e.i_r

    cdef double complex own = scale(h + w * h_by_w, -0.5), cross = scale(h_by_w, -0.125)
    cdef double complex p = direction(own * i_sum), q = direction(i_sum)
    cdef double complex first_by_z = p * own * i_sum, second_by_z = q * cross * y * y * v_sum
    cdef double complex first_by_y = p * cross * z * z * i_sum, second_by_y = q * own * v_sum
    cdef double complex pz = p * half_z, qy = q * half_y
    cdef double load_s = loading(line, measured.i_s), load_r = loading(line, measured.i_r)
    cdef double by_alpha = line.r_ohm * (temp_c - 20), by_temp = line.r_ohm * line.alpha_per_c

    put_pair(rows, VOLTAGE_GAIN, scale(p * v_sum, -0.5), scale(qy * v_drop, 0.5))
    put_pair(rows, CURRENT_GAIN, scale(pz * i_loss, 0.5), scale(q * i_sum, -0.5))
    put_pair(rows, COMMON_GAIN, -pz * i_sum, q * i_loss)
    put(rows, RESISTANCE, scale(first_by_z, heating), scale(second_by_z, heating))
    put(rows, ALPHA, scale(first_by_z, by_alpha), scale(second_by_z, by_alpha))
    put(rows, REACTANCE, first_by_z * rect(0, frequency), second_by_z * rect(0, frequency))
    put(rows, CONDUCTANCE, first_by_y, second_by_y)
    put(rows, SUSCEPTANCE, first_by_y * rect(0, frequency), second_by_y * rect(0, frequency))
    put_pair(rows, SENDING_CURVE, scale(pz * e.i_s, -load_s), scale(q * e.i_s, load_s))
    put_pair(rows, RECEIVING_CURVE, scale(pz * e.i_r, -load_r), scale(q * e.i_r, -load_r))
    put(rows, TEMPERATURE, scale(first_by_z, by_temp), scale(second_by_z, by_temp))
    put(rows, RESIDUAL, p * v_drop - pz * i_sum, q * i_loss - qy * v_sum)

    cdef double volts = norm(e.vs) + norm(e.vr), amperes = norm(e.i_s) + norm(e.i_r)
    cdef int row
    for row in range(4):
        rows[row][BY_VOLTAGE_NOISE] = volts * (1 if row < 2 else norm(half_y))
        rows[row][BY_CURRENT_NOISE] = amperes * (norm(half_z) if row < 2 else 1)
        rows[row][BY_CURRENT_FLOOR] = 2 * (norm(half_z) if row < 2 else 1)
