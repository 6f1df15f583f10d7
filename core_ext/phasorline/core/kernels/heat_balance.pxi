# The filter's prediction: how the conductor heats and cools, and how the errors wander.
#
#     dT/dt = heating·I² + sun − cooling·(T − air)
#
# The station gives the air, the sun and a cooling, and the states say how the line's differ.
# A change of cooling acts on the present rise and not on the heating. The first response to a
# change of load is then I²R/C in any wind, which measures the slope of R without a sensor.

cdef double KELVIN = 273.15
cdef double FILM_K = 300  # the film temperature at which the conductor's rates hold

# These sizes are assumed.
cdef double DAWN_W_M2 = 20                # so little sun says nothing of the clouds
cdef double DAWN_SUNSHINE = 0.7           # the share of a clear sky that is then expected
cdef double CLEAR_OVER_TYPICAL_SUN = 1.5  # gives a clear sky where there is no weather
cdef double MAX_LOG_COOLING = 2.5         # how far the line's cooling may be from the station's
cdef double UNWATCHED_VT_STD_C = 3        # what a long gap leaves unknown of a VT's temperature

# What fades below this is set to zero. It would otherwise end as a denormal number, and stay one,
# and many processors take a hundred times as long over those.
cdef double NEGLIGIBLE = 1e-40


cdef inline double lagged(double value, double target, double step_s, double lag_s) noexcept nogil:
    """Return a first-order lag's output after a step with a constant input."""
    cdef double left = (value - target) * exp(-step_s / lag_s)
    return target if fabs(left) < NEGLIGIBLE else target + left


cdef double cooling_per_s(const Conductor* c, const Surroundings* s, double wind) noexcept nogil:
    """Return the cooling per kelvin, over the heat capacity, in a wind raised to its exponent.

    Forced and natural convection are blended, since a line has a little of both winds somewhere.
    """
    cdef double film = (s.air_c + s.rise_c / 2 + KELVIN) / FILM_K
    cdef double natural_4 = (c.natural_per_s**2) ** 2 * max(s.rise_c, 1.0)  # the fourth power
    cdef double forced_4 = ((c.forced_per_s * wind) ** 2) ** 2
    return c.radiation_per_s * film**2 * film + sqrt(sqrt(forced_4 + natural_4))


cdef inline double wetness(const Settings* p, const Running* r) noexcept nogil:
    """Return from zero to one how wet the line is, by the station's rain or by its own corona."""
    cdef double half_wet = p.tuning.wet_corona * p.line.b_siemens
    return max(r.surroundings.wetness, r.shunt.corona / (r.shunt.corona + half_wet))


cdef inline int regime(const Drift* drift) noexcept nogil:
    """Return the first index of `Dynamics.walk_per_s`. It is in range even for a damaged state."""
    if drift.cause == VOLTAGE:
        return IN_DRIFT
    return <int>drift.history if AS_CALIBRATED <= drift.history <= HAS_CREPT else HAS_CREPT


cdef inline double wander_variance(const Settings* p, const Running* r, int state) noexcept nogil:
    """Return the variance about which a wandering state settles."""
    cdef int mode = r.surroundings.has_weather != 0
    cdef const Dynamics* d = &p.dynamics
    return d.walk_per_s[regime(&r.drift)][mode][state] * d.correlation_s[mode][state] / 2


cdef void wander(const Settings* p, const Running* r, Gaussian* g, double step_s) noexcept nogil:
    """Advance every state that is a random walk or a first-order Gauss-Markov process."""
    cdef int mode = r.surroundings.has_weather != 0, a
    cdef const double* correlation_s = p.dynamics.correlation_s[mode]
    cdef const double* walk_per_s = p.dynamics.walk_per_s[regime(&r.drift)][mode]
    cdef Vector keep, added
    for a in range(STATES):
        keep[a], added[a] = 1, walk_per_s[a] * step_s
        if correlation_s[a] < INFINITY:
            keep[a] = exp(-step_s / correlation_s[a])
            added[a] = walk_per_s[a] * correlation_s[a] / 2 * (1 - keep[a] ** 2)
    # Cooling has heavy tails. In a calm that the station misses, and in rain, it may stay far from
    # the station's, and the instruments are not to be blamed for that.
    cdef double unusual = min(g.mean[COOLING_SLOW] + g.mean[COOLING_FAST], 0.0) ** 2
    unusual += wetness(p, r) ** 2 / 2
    added[COOLING_SLOW] *= 1 + unusual / (2 * wander_variance(p, r, COOLING_SLOW))
    decay(g, keep)
    for a in range(STATES):
        g.covariance[a][a] += added[a]


cdef void take_weather(
    const Settings* p, Running* r, Gaussian* g, const Reading* reading, double wind, double step_s
) noexcept nogil:
    """Bring the surroundings up to date. `wind` is the speed raised to its exponent."""
    cdef const Tuning* t = &p.tuning
    cdef Surroundings* s = &r.surroundings
    cdef double wet = 0
    cdef double sun_w_m2 = t.typical_sun_w_m2, clear_w_m2 = CLEAR_OVER_TYPICAL_SUN * sun_w_m2
    if reading == NULL and s.has_weather:
        # From here on the air's state stands for the sun too.
        s.has_weather = 0
        s.air_c += t.vt_c_per_w_m2 * s.smoothed_sun_w_m2
        g.covariance[AIR_WANDER][AIR_WANDER] += (t.vt_c_per_w_m2 * s.smoothed_sun_w_m2) ** 2
    elif reading != NULL and not s.has_weather:
        s.has_weather = 1
        s.smoothed_air_c += g.mean[VT_TEMPERATURE]
        g.mean[VT_TEMPERATURE] = 0
        reset(g, AIR_WANDER, wander_variance(p, r, AIR_WANDER))
    elif reading != NULL and step_s < t.air_jump_s:
        if fabs(reading.air_c - s.air_c) > t.max_air_jump_c:
            g.covariance[AIR_OFFSET][AIR_OFFSET] += (reading.air_c - s.air_c) ** 2

    cdef double air_c = s.air_c - t.vt_c_per_w_m2 * sun_w_m2
    if reading != NULL:
        air_c = s.air_c = reading.air_c
        s.daily_air_c = lagged(s.daily_air_c, air_c, step_s, DAY_S)
        sun_w_m2, clear_w_m2 = reading.sun_w_m2, reading.clear_w_m2
        if reading.rain_mm_h > 0:
            wet = reading.rain_mm_h / (reading.rain_mm_h + t.wet_rain_mm_h)
    s.smoothed_air_c = lagged(s.smoothed_air_c, air_c, step_s, t.vt_lag_s)
    s.smoothed_sun_w_m2 = lagged(s.smoothed_sun_w_m2, sun_w_m2, step_s, t.vt_lag_s)
    s.smoothed_clear_w_m2 = lagged(s.smoothed_clear_w_m2, clear_w_m2, step_s, t.vt_lag_s)
    s.smoothed_wind = lagged(s.smoothed_wind, wind, step_s, t.wind_smoothing_s)
    s.wetness = max(wet, lagged(s.wetness, 0, step_s, t.drying_s))


cdef void predict(
    const Settings* p, Running* r, Gaussian* g, const Reading* reading, double current_squared,
    double step_s,
) noexcept nogil:
    """Advance to a sample. `reading` is NULL and `current_squared` NaN where they are unknown."""
    cdef const Tuning* t = &p.tuning
    cdef const Conductor* c = &p.conductor
    cdef Surroundings* s = &r.surroundings
    cdef double* x = g.mean
    cdef bint has_wind = reading != NULL and reading.wind_m_s >= 0
    cdef double wind = pow(reading.wind_m_s, t.wind_exponent) if has_wind else p.typical_wind
    take_weather(p, r, g, reading, wind, step_s)
    wander(p, r, g, step_s)
    cdef bint unwatched = step_s > 2 * max(t.averaging_s, MINUTE_S) or not current_squared >= 0
    if not current_squared >= 0:
        current_squared = s.current_squared

    # `terms` holds what each lasting state is multiplied by in the logarithm of the cooling.
    cdef Vector terms, row
    clear(terms)
    cdef double typical = t.typical_direction_factor, sun_w_m2 = 0, cloud_w_m2 = 0
    cdef double clear_w_m2 = CLEAR_OVER_TYPICAL_SUN * t.typical_sun_w_m2
    cdef double plain = cooling_per_s(c, s, typical * s.smoothed_wind)
    terms[COOLING] = 1
    terms[COOLING_BY_WIND] = log(plain / cooling_per_s(c, s, typical * p.typical_wind))
    terms[COOLING_BY_RAIN] = wetness(p, r)
    if reading != NULL:
        # The line shares the station's sunshine over hours, and only a part of its passing clouds.
        clear_w_m2 = reading.clear_w_m2
        sun_w_m2 = clear_w_m2 * (s.smoothed_sun_w_m2 + DAWN_SUNSHINE * DAWN_W_M2)
        sun_w_m2 /= s.smoothed_clear_w_m2 + DAWN_W_M2
        cloud_w_m2 = reading.sun_w_m2 - sun_w_m2
        if has_wind:
            terms[COOLING_BY_GUST] = log(cooling_per_s(c, s, typical * wind) / plain)
        if reading.direction_factor > 0:
            terms[COOLING_BY_DIRECTION] = log(
                cooling_per_s(c, s, reading.direction_factor * s.smoothed_wind) / plain
            )
    cdef double cooling = plain * exp(min(max(dot(terms, x), -MAX_LOG_COOLING), MAX_LOG_COOLING))

    cdef double heating = c.heating_c_per_a2_s * (s.current_squared + current_squared) / 2
    cdef double temp_c = min(max(x[TEMPERATURE], t.min_temp_c), t.max_temp_c)
    heating *= 1 + p.line.alpha_per_c * (temp_c - REFERENCE_C)

    # The filter is linear about the rise that the lasting states give. To linearise about its own
    # temperature, which is correlated with the innovations, would bias those states.
    cdef double joule_c = heating * exp(x[HEATING]) / cooling
    cdef double per_sun_c = c.sun_c_per_s / cooling
    cdef double line_sun_w_m2 = sun_w_m2 * (1 + x[SUN_GAIN]) + cloud_w_m2 * x[SUN_BY_CLOUD]
    cdef double rise_c = joule_c + per_sun_c * line_sun_w_m2
    cdef double keep = exp(-cooling * step_s), share = 1 - keep
    cdef double by_cooling = -cooling * step_s * keep * (s.rise_c - rise_c) - share * rise_c
    s.rise_c = keep * s.rise_c + share * rise_c
    cdef int a
    clear(row)
    row[TEMPERATURE], row[AIR_OFFSET], row[AIR_WANDER] = keep, share, share
    row[SUN_WANDER] = share * per_sun_c * clear_w_m2
    row[COOLING_SLOW] = row[COOLING_FAST] = by_cooling
    cdef double predicted_c = dot(row, x) + share * (s.air_c + rise_c)
    for a in range(STATES):
        row[a] += by_cooling * terms[a]
    row[HEATING], row[SUN_GAIN] = share * joule_c, share * per_sun_c * sun_w_m2
    row[SUN_BY_CLOUD] = share * per_sun_c * cloud_w_m2
    assign(g, TEMPERATURE, predicted_c, row)

    # The load changed at an unknown moment of the step, and in a gap it may have done anything.
    cdef double change_c = c.heating_c_per_a2_s * (current_squared - s.current_squared) / cooling
    g.covariance[TEMPERATURE][TEMPERATURE] += (share * change_c / 2) ** 2
    if unwatched:
        g.covariance[TEMPERATURE][TEMPERATURE] += (1 + rise_c / 2) ** 2 * (1 - keep**2)
    s.current_squared, s.cooling_per_s = current_squared, cooling

    # A VT follows the air with a lag. Where no station tells the air, the conductor shows it.
    keep = exp(-step_s / t.vt_lag_s)
    clear(row)
    row[VT_TEMPERATURE], row[AIR_WANDER] = keep, (1 - keep) * (reading == NULL)
    predicted_c = dot(row, x)
    s.vt_warming_c = predicted_c + lagged(s.vt_warming_c - x[VT_TEMPERATURE], 0, step_s, DAY_S)
    if reading != NULL and g.covariance[VT_TEMPERATURE][VT_TEMPERATURE] < NEGLIGIBLE:
        clear(row)
    assign(g, VT_TEMPERATURE, 0 if fabs(predicted_c) < NEGLIGIBLE else predicted_c, row)
    if reading != NULL:
        s.vt_warming_c, s.known_by_air = x[VT_TEMPERATURE], [x[GAIN_BY_AIR], x[ANGLE_BY_AIR]]
    if unwatched:
        g.covariance[VT_TEMPERATURE][VT_TEMPERATURE] += (UNWATCHED_VT_STD_C * (1 - keep)) ** 2
