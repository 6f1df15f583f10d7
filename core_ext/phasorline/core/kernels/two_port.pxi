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


cdef inline void put(Rows rows, int k, double complex first, double complex second) noexcept nogil:
    rows[0][k], rows[1][k] = first.real, first.imag
    rows[2][k], rows[3][k] = second.real, second.imag


cdef inline void put_pair(
    Rows rows, int k, double complex first, double complex second
) noexcept nogil:
    put(rows, k, first, second)
    put(rows, k + 1, times_j(first), times_j(second))


cdef void linearise(
    const TwoPort* line, Ends measured, double frequency, double temp_c, Rows rows
) noexcept nogil:
    """Fill the rows, in volts and amperes, at a temperature and a per-unit frequency."""
    cdef Ends e = correct(line, measured)
    cdef double heating = 1 + line.alpha_per_c * (temp_c - 20)
    cdef double complex z = rect(line.r_ohm * heating, line.x_ohm * frequency)
    cdef double complex y = rect(line.g_siemens, line.b_siemens * frequency)

    cdef double complex w = scale(z * y, 0.25), h_by_w
    cdef double complex h = distribution_factor(w, &h_by_w)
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
