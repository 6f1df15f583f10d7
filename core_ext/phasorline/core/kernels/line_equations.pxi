# The filter's measurement: how far a sample is from the two equations of the line.
#
# With V and I the means of the two ends, and z, y and h as in `two_port.pxi`,
#
#     (Vs − Vr)/V = z·h·I/V + errors        (Is − Ir)/V = y·h
#
# The series equation is rotated so that R moves its real part alone, the resistive drop. Its
# imaginary part is the reactive drop. Only these two update the filter. The shunt equation is
# compared with the sample before: it shows corona, and tells a CT's step from a VT's.

cdef enum:
    RESISTIVE = 0
    REACTIVE = 1

ctypedef double[2][STATES] Rows

cdef double MIN_DROP_PER_C = 1e-12  # which stands in where no current runs through the line
cdef double MIN_SLOPE = 0.3         # the least share of the calibration's slope of R that is used

# Samples count as noisier than the calibration's between these factors on its variance.
cdef double MIN_NOISINESS = 2
cdef double MAX_NOISINESS = 100

# An unreported second circuit gives the same error in about this many samples.
cdef double UNREPORTED_CIRCUIT_SAMPLES = 1000

cdef double CORONA_SIGMAS = 4  # a conductance within so much white noise is no corona


cdef struct Equations:
    Ends ends                      # corrected, and divided by V
    double complex rotation        # of the series equation
    double complex load            # I/V
    double complex impedance, admittance  # z·h and y·h
    double complex offset          # the part of the drop that is not the line's own impedance
    double complex series          # the series innovation, rotated
    double complex shunt           # the shunt residual
    double corona                  # in siemens
    double drop_per_c
    double[2] white                # the noise variances of the two drops
    double shunt_white
    Rows rows                      # the drops' derivatives by the states


cdef struct Innovations:
    # The reactive drop is taken first, so the resistive one's are given that it is known.
    double[2] value, variance
    Rows spread            # the covariances with the states
    double leak            # how much of the reactive innovation was taken from the resistive one
    double complex shunt   # the change of the shunt residual
    double[2] shunt_variance  # of its real and its imaginary part


cdef inline Ends* step_factors(const Drift* drift) noexcept nogil:
    return <Ends*>drift.factors


cdef inline void put(Rows rows, int state, double complex effect) noexcept nogil:
    rows[RESISTIVE][state], rows[REACTIVE][state] = effect.real, effect.imag


cdef inline void put_complex(Rows rows, int state, double complex effect) noexcept nogil:
    put(rows, state, effect)
    put(rows, state + 1, times_j(effect))


cdef inline double noise_factor(const Detection* d, int which) noexcept nogil:
    """The calibration's noise stands until the samples are clearly noisier."""
    return min(d.noisiness[which], MAX_NOISINESS) if d.noisiness[which] > MIN_NOISINESS else 1


cdef void linearise(
    const Settings* p, const Running* r, const double* x, const Sample* sample, Equations* q
) noexcept nogil:
    """Work out a sample's equations, and their derivatives, at the states `x`."""
    cdef const TwoPort* line = &p.line
    cdef const Tuning* t = &p.tuning
    cdef const Surroundings* s = &r.surroundings
    cdef Ends e = corrected(correct(line, sample.measured), step_factors(&r.drift)[0])
    cdef double complex per_volt = reciprocal(scale(e.vs + e.vr, 0.5))
    cdef double current_a = sqrt(norm(e.i_s + e.i_r)) / 2
    q.ends = e = corrected(e, Ends(per_volt, per_volt, per_volt, per_volt))
    q.load = scale(e.i_s + e.i_r, 0.5)

    cdef double ohm_per_c = line.r_ohm * line.alpha_per_c, above_c = x[TEMPERATURE] - REFERENCE_C
    cdef double complex z = rect(line.r_ohm + ohm_per_c * above_c, line.x_ohm * sample.frequency)
    cdef double complex y = rect(line.g_siemens, line.b_siemens * sample.frequency)
    cdef double complex w = scale(z * y, 0.25), h_by_w
    cdef double complex h = distribution_factor(w, &h_by_w)
    q.admittance = y * h
    q.shunt = e.i_s - e.i_r - q.admittance
    # Corona is part of y, and so it changes h a little.
    q.impedance = z * (h + scale(h_by_w * z, q.shunt.real / 4))

    cdef double complex per_ohm = (h + w * h_by_w) * q.load
    cdef double complex unit = direction(per_ohm)
    cdef double size = sqrt(norm(per_ohm))
    q.rotation, q.drop_per_c = unit, max(size * ohm_per_c, MIN_DROP_PER_C)
    cdef double vt_c = s.smoothed_air_c + t.vt_c_per_w_m2 * s.smoothed_sun_w_m2 + s.vt_warming_c
    cdef double sun_kw_m2 = (s.smoothed_sun_w_m2 - t.typical_sun_w_m2) / 1000
    cdef double complex curve = scale(e.i_s, loading(line, sample.measured.i_s) / 2) + scale(
        e.i_r, loading(line, sample.measured.i_r) / 2
    )
    cdef double complex capacitor_current = e.i_s + scale(e.i_r - e.i_s, t.capacitor_position)

    memset(q.rows, 0, sizeof(Rows))
    put_complex(q.rows, VT_GAIN, unit)
    put_complex(q.rows, SLOW_GAIN, unit)
    put_complex(q.rows, FAST_GAIN, unit)
    put_complex(q.rows, GAIN_BY_AIR, scale(unit, vt_c - REFERENCE_C))
    put_complex(q.rows, GAIN_BY_SUN, scale(unit, sun_kw_m2))
    put_complex(q.rows, CURVE_GAIN, unit * q.impedance * curve)
    # Without weather, both the VTs' temperature and their response to it are being learned. To
    # linearise their product at estimates that keep changing would invent information. So only
    # the response that was known beforehand acts on the corrections of that temperature.
    cdef double complex by_air = rect(s.known_by_air[0], s.known_by_air[1])
    cdef double complex by_vt_correction = scale(by_air, x[VT_TEMPERATURE] - s.vt_warming_c)
    put_complex(q.rows, MUTUAL_RESISTANCE, unit * sample.parallel_current * per_volt)
    if sample.in_service & SENDING_REACTOR:
        put_complex(q.rows, SENDING_REACTOR_GAIN, unit)
    if sample.in_service & RECEIVING_REACTOR:
        put_complex(q.rows, RECEIVING_REACTOR_GAIN, unit)
    if sample.in_service & CAPACITOR:
        put_complex(q.rows, CAPACITOR_RESISTANCE, unit * capacitor_current)
    q.offset = rect(dot(q.rows[RESISTIVE], x), dot(q.rows[REACTIVE], x)) * unit.conjugate()
    q.offset += by_vt_correction

    put(q.rows, RESISTANCE, rect(size, 0))
    put(q.rows, REACTANCE, rect(0, size * sample.frequency))
    # The slope multiplies the air's daily mean alone. The line does not share all of the station's
    # faster changes, and the filter would take that for a smaller slope. It is also in `HEATING`.
    put(q.rows, RESISTANCE_SLOPE, rect(q.drop_per_c * (s.daily_air_c - REFERENCE_C), 0))
    put(q.rows, REACTANCE_SLOPE, rect(0, size * above_c))
    cdef double core_load = (current_a - line.curve_current_a) / p.conductor.steel_core_current_a
    put(q.rows, STEEL_CORE, rect(size * line.r_ohm * core_load, 0))
    q.series = unit * (e.vs - e.vr - q.impedance * q.load - by_vt_correction)
    q.series -= rect(dot(q.rows[RESISTIVE], x), dot(q.rows[REACTIVE], x))
    # These two are in the innovation already, through z and `by_air`.
    put(q.rows, TEMPERATURE, rect(q.drop_per_c, size * x[REACTANCE_SLOPE]))
    put(q.rows, VT_TEMPERATURE, unit * by_air)

    cdef double by_voltages = sample.shortness * t.voltage_variance * (norm(e.vs) + norm(e.vr))
    cdef double by_currents = sample.shortness * (
        t.current_variance * (norm(e.i_s) + norm(e.i_r)) + 2 * t.floor_variance * norm(per_volt)
    )
    cdef double white = by_voltages + by_currents * norm(q.impedance) / 4
    white *= noise_factor(&r.detection, 0)
    cdef double complex mutual_ohm = rect(x[MUTUAL_RESISTANCE], x[MUTUAL_REACTANCE])
    if not sample.has_parallel_current:
        # A second circuit that is not reported may carry a typical load, for a long time.
        white += UNREPORTED_CIRCUIT_SAMPLES * norm(mutual_ohm * per_volt) * line.curve_current_a**2
    q.white = [white, white + sample.frequency_variance * (size * line.x_ohm) ** 2]
    q.shunt_white = by_currents + by_voltages * norm(q.admittance) / 4
    q.shunt_white *= noise_factor(&r.detection, 1)

    cdef double noise = CORONA_SIGMAS * sqrt(q.shunt_white)
    noise += (t.corona_noise + 2 * r.shunt.ct_doubt) * (line.b_siemens + sqrt(norm(q.load)))
    q.corona = r.shunt.corona
    if sample.in_service == r.shunt.in_service:
        q.corona = max(q.shunt.real - r.shunt.dry - noise, 0.0)


cdef void compare_shunt(
    const Settings* p, const Running* r, const Sample* sample, const Equations* q, Innovations* n
) noexcept nogil:
    """Find how the shunt residual has changed, and how far it may have by itself."""
    cdef const Tuning* t = &p.tuning
    cdef const ShuntHistory* last = &r.shunt
    cdef double b_siemens = p.line.b_siemens, elapsed_s = r.detection.gap_s
    cdef double variance = (
        2 * q.shunt_white
        + t.ct_error**2 * norm(q.load - rect(last.load_real, last.load_imag))
        + min(t.shunt_walk_per_s * elapsed_s, t.ct_error**2) * (norm(q.load) + b_siemens**2)
        + 2 * sample.frequency_variance * b_siemens**2
    )
    cdef double limit = t.max_corona * b_siemens
    cdef double by_corona = (last.corona_rate * elapsed_s) ** 2 + elapsed_s * (
        t.corona_walk_per_s * b_siemens**2
        + (last.corona**2 + (r.surroundings.wetness * limit) ** 2) / t.corona_moving_s
    )
    n.shunt = q.shunt - rect(last.residual_real, last.residual_imag)
    if sample.in_service != last.in_service:
        n.shunt = 0
    by_corona = min(by_corona, limit**2)
    # On a long line, corona at one end moves the imaginary part too.
    cdef double across = norm(q.impedance * q.admittance) / 16
    n.shunt_variance = [variance + by_corona, variance + by_corona * across]


cdef void innovate(const Gaussian* g, const Equations* q, Innovations* n) noexcept nogil:
    """Find the innovations of the two drops, and their variances."""
    cdef int a
    covariance_with(g, q.rows[REACTIVE], n.spread[REACTIVE])
    covariance_with(g, q.rows[RESISTIVE], n.spread[RESISTIVE])
    cdef double reactive = dot(q.rows[REACTIVE], n.spread[REACTIVE]) + q.white[REACTIVE]
    n.leak = dot(q.rows[RESISTIVE], n.spread[REACTIVE]) / reactive
    for a in range(STATES):
        n.spread[RESISTIVE][a] -= n.leak * n.spread[REACTIVE][a]
    n.value = [q.series.real - n.leak * q.series.imag, q.series.imag]
    n.variance = [
        max(dot(q.rows[RESISTIVE], n.spread[RESISTIVE]), 0.0) + q.white[RESISTIVE],
        reactive,
    ]


cdef void allow_for_corona(
    const Settings* p, const Running* r, Gaussian* g, const Sample* sample, const Equations* q
) noexcept nogil:
    """Corona that lies off the middle of the line draws its current through more or less of z."""
    cdef const Tuning* t = &p.tuning
    cdef double limit = t.max_corona * p.line.b_siemens
    cdef double by_rate = MINUTE_S * sample.step_s * r.shunt.corona_rate**2
    cdef double moved = t.corona_offset * sqrt(
        min((q.corona - r.shunt.corona) ** 2 + by_rate, limit**2)
        + min(q.corona, limit) ** 2 * min(sample.step_s / t.corona_moving_s, 1.0)
    )
    disturb(g, SLOW_GAIN, moved * q.impedance.real, SLOW_ANGLE, moved * q.impedance.imag)


cdef void remember_shunt(
    const Settings* p, Running* r, const Sample* sample, const Equations* q
) noexcept nogil:
    cdef const Tuning* t = &p.tuning
    cdef ShuntHistory* last = &r.shunt
    cdef double elapsed_s = r.detection.unused_s
    if sample.in_service != last.in_service:
        last.dry += q.shunt.real - last.residual_real
    else:
        last.corona_rate = max(
            2 * fabs(q.corona - last.corona) / max(elapsed_s, MINUTE_S),
            lagged(last.corona_rate, 0, elapsed_s, t.drying_s),
        )
        last.corona = q.corona
    # The dry level falls within an hour, and rises over days.
    last.dry = lagged(
        last.dry, q.shunt.real, sample.step_s,
        t.dry_level_s if q.shunt.real > last.dry else t.corona_moving_s,
    )
    last.residual_real, last.residual_imag = q.shunt.real, q.shunt.imag
    last.load_real, last.load_imag, last.in_service = q.load.real, q.load.imag, sample.in_service


cdef void take_sensor(
    const Settings* p, Gaussian* g, double sensor_c, double* innovation
) noexcept nogil:
    """Take in a reference temperature. Write its innovation and the variance of that."""
    cdef Vector row, spread
    clear(row)
    row[TEMPERATURE] = 1
    covariance_with(g, row, spread)
    innovation[0] = sensor_c - dot(row, g.mean)
    innovation[1] = dot(row, spread) + p.tuning.sensor_variance
    # An outlier counts for no more than one that is just within the gate.
    condition(g, spread, innovation[0], max(innovation[1], innovation[0] ** 2 / p.tuning.gate))


cdef void temperature(const Running* r, const Gaussian* g, double* result) noexcept nogil:
    """Write the temperature and its variance, with the slope of R that has been learned."""
    cdef const double* x = &g.mean[0]
    cdef int a = TEMPERATURE, b = RESISTANCE_SLOPE
    cdef double per_slope = 1 / max(1 + x[b], MIN_SLOPE)
    cdef double deviation_c = (x[a] - r.surroundings.daily_air_c) * per_slope
    result[0] = r.surroundings.daily_air_c + deviation_c
    result[1] = per_slope**2 * (
        g.covariance[a][a]
        - 2 * deviation_c * g.covariance[a][b]
        + deviation_c**2 * g.covariance[b][b]
    )
