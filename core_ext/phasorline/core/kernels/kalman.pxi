# An extended Kalman filter on the temperature and on how far the factors have drifted.
#
# The conductor heats by I²R and cools towards an "ambient" that also takes up the sun and changes
# of wind. While the calibration holds, the drift and its variance are zero.

cdef enum:
    # The first six states are the drift, in the order of the columns.
    TEMP = 6
    AMBIENT = 7
    STATES = 8


cdef struct Tuning:
    # `phasorline.core.estimation.tracking.Tuning` says what each field means.
    double frequency_hz, max_frequency_error, unknown_frequency_error
    double min_voltage_v, max_voltage_v, min_current_a, min_temp_c, max_temp_c
    double voltage_variance, current_variance, floor_variance, noise_span_s, averaging_s
    double rise_c_per_a2, cooling_s, ambient_c2_per_s, wind_share2_per_s, heating_error
    double surprise_alarm, surprise_keep, surprise_c_per_s, max_c_per_s
    double drift_variance_per_s, other_drift_variance_per_s, drift_widening
    double gate, slack_sigmas, slack_c, slack_leakage, alarm, max_drift, max_credible_drift, drift_prior
    double reference_variance, max_std_c, max_drift_std_c, harmless_c, restart_s


cdef struct Belief:
    double[STATES] mean
    double[STATES][STATES] covariance
    # How the mean would move with each of the calibration's parameters. Their errors are the same
    # in every sample and do not average out, so they are carried beside the covariance.
    double[STATES][PARAMETERS] sensitivity


cdef struct Sample:
    Ends measured
    double frequency       # per unit
    double frequency_variance
    double[2] noise_factor  # on the variances of the two voltage rows and the two current rows
    double step_s          # since the sample before
    double unseen_s        # since one that could be judged, up to the thermal lag
    double lag_c           # how far the last sample used lay above its filtered temperature
    double rise_c          # the steady rise that its current would give


cdef struct Fit:
    # Each row's innovation in standard deviations, and the shift that would not matter.
    double[4] score
    double[4] slack
    double jump_c, jump_std_c  # the first row's innovation, as a temperature


cdef void forget(Belief* belief, double rise_c) noexcept nogil:
    """Know only that conductors are about 20 ± 50 °C, and near their steady state."""
    memset(belief, 0, sizeof(Belief))
    belief.mean[TEMP], belief.mean[AMBIENT] = 20 + rise_c, 20
    belief.covariance[TEMP][TEMP] = 2500
    belief.covariance[TEMP][AMBIENT] = belief.covariance[AMBIENT][TEMP] = 2500
    belief.covariance[AMBIENT][AMBIENT] = 2500 + 1 + (rise_c / 2) ** 2


cdef void set_drift(Belief* belief, double std) noexcept nogil:
    """Start the drift afresh from zero, and keep what is known of the temperature."""
    cdef int a, b
    for a in range(FACTORS):
        belief.mean[a] = 0
        for b in range(STATES):
            belief.covariance[a][b] = belief.covariance[b][a] = 0
        belief.covariance[a][a] = std * std
        memset(belief.sensitivity[a], 0, sizeof(belief.sensitivity[a]))


cdef void disturb(Belief* belief, double on_temp, double on_ambient) noexcept nogil:
    """Allow for one unknown cause, of unit variance, that moves both thermal states."""
    belief.covariance[TEMP][TEMP] += on_temp * on_temp
    belief.covariance[TEMP][AMBIENT] += on_temp * on_ambient
    belief.covariance[AMBIENT][TEMP] += on_temp * on_ambient
    belief.covariance[AMBIENT][AMBIENT] += on_ambient * on_ambient


cdef void predict(
    const Tuning* t, Belief* belief, double step_s, double rise_before_c, double rise_c
) noexcept nogil:
    cdef double keep = exp(-step_s / t.cooling_s), gain = 1 - keep
    cdef double rise = (rise_before_c + rise_c) / 2, change = rise_c - rise_before_c
    cdef int k
    belief.mean[TEMP] = keep * belief.mean[TEMP] + gain * (belief.mean[AMBIENT] + rise)
    for k in range(PARAMETERS):
        belief.sensitivity[TEMP][k] = (
            keep * belief.sensitivity[TEMP][k] + gain * belief.sensitivity[AMBIENT][k]
        )
    for k in range(STATES):
        belief.covariance[TEMP][k] = (
            keep * belief.covariance[TEMP][k] + gain * belief.covariance[AMBIENT][k]
        )
    for k in range(STATES):
        belief.covariance[k][TEMP] = (
            keep * belief.covariance[k][TEMP] + gain * belief.covariance[k][AMBIENT]
        )

    # Weather wanders, the more so for a conductor that the wind has much heat to take from.
    cdef double wander = sqrt(step_s * (t.ambient_c2_per_s + t.wind_share2_per_s * rise * rise))
    disturb(belief, gain * wander, wander)
    # A change of load heats by an uncertain amount, from an unknown moment within the step.
    disturb(belief, gain * change * t.heating_error, change * t.heating_error)
    disturb(belief, gain * change / 2, 0)
    if belief.covariance[0][0] > 0:
        for k in range(FACTORS):
            belief.covariance[k][k] += step_s * (
                t.drift_variance_per_s if k <= VOLTAGE_ANGLE else t.other_drift_variance_per_s
            )


cdef inline double quadratic(const double* covariance, const double* g) noexcept nogil:
    """Return the variance that the calibration's errors give to g·error."""
    cdef double total = 0
    cdef int a, b
    for a in range(PARAMETERS):
        for b in range(PARAMETERS):
            total += g[a] * covariance[a * PARAMETERS + b] * g[b]
    return max(total, 0.0)


cdef Fit update(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    Belief* belief, int passes,
) noexcept nogil:
    """Take a sample in, a row at a time. Each pass linearises at the result of the one before."""
    cdef Belief prior = belief[0]
    cdef Rows rows
    cdef Fit fit
    cdef double[STATES] point, h, spread
    cdef double[PARAMETERS] g
    cdef double* row
    cdef double innovation, variance, systematic, doubt, per_c, harmless
    cdef int _, r, a, b
    for _ in range(passes):
        point = belief.mean
        belief[0] = prior
        linearise(line, point, sample.measured, sample.frequency, point[TEMP], rows)
        per_c = max(rows[0][TEMPERATURE], 1e-12)
        for r in range(3, -1, -1):  # the checks come first
            row = rows[r]
            memcpy(h, row, FACTORS * sizeof(double))
            h[TEMP], h[AMBIENT] = row[TEMPERATURE], 0
            memcpy(g, row, sizeof(g))
            innovation = -row[RESIDUAL]
            variance = sample.noise_factor[r // 2] * (
                t.voltage_variance * row[BY_VOLTAGE_NOISE]
                + t.current_variance * row[BY_CURRENT_NOISE]
                + t.floor_variance * row[BY_CURRENT_FLOOR]
            ) + sample.frequency_variance * (
                line.x_ohm * row[REACTANCE] + line.b_siemens * row[SUSCEPTANCE]
            ) ** 2
            for a in range(STATES):
                innovation -= h[a] * (belief.mean[a] - point[a])
                spread[a] = 0
                for b in range(STATES):
                    spread[a] += belief.covariance[a][b] * h[b]
                variance += h[a] * spread[a]
                for b in range(PARAMETERS):
                    g[b] += h[a] * belief.sensitivity[a][b]

            for a in range(STATES):
                belief.mean[a] += spread[a] / variance * innovation
                for b in range(STATES):
                    belief.covariance[a][b] -= spread[a] * spread[b] / variance
                for b in range(PARAMETERS):
                    belief.sensitivity[a][b] -= spread[a] / variance * g[b]

            systematic = quadratic(covariance, g)
            doubt = sqrt(variance + systematic)
            fit.score[r] = innovation / doubt
            # Half of a stray current passes through the series impedance.
            harmless = t.slack_c * per_c * (1 if r < 2 else 2 / line.x_ohm)
            harmless = max(harmless, fabs(t.slack_leakage * line.b_siemens * row[CONDUCTANCE]))
            # The calibration's own error lasts, so it must not add up to an alarm either.
            fit.slack[r] = max(harmless, 3 * sqrt(systematic)) / doubt
        fit.jump_c, fit.jump_std_c = innovation / per_c, doubt / per_c
    return fit
