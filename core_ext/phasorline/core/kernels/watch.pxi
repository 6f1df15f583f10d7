# Deciding, sample by sample, whether the calibration still holds.
#
# A sample that fails its checks is never used. Three failures in a row, or a small shift that
# persists, free the drift states. Temperatures then resume once the samples agree with them.

cdef enum:
    # The values of `Status` and of `DriftCause`.
    OK = 1
    LOW_LOAD = 3
    DRIFT = 4
    BAD_DATA = 5
    VOLTAGE = 1
    CURRENT = 2
    CLOCK = 3

cdef enum:
    IN_A_ROW = 3      # samples that make a failure, or a recovery, believable
    SETTLED = 10      # samples that agree with a tracked drift before it gives a temperature
    LONG_RUN = 60     # samples that prove a tracked drift right, or show that it is harmless


cdef struct Surprise:
    # Evidence that the temperature is doing what the heat balance cannot explain.
    double level     # from zero to one
    double[2] sums   # two-sided CUSUM of its innovations


cdef struct Memory:
    # Doubles alone, since it is stored as an array. `tracking.py` reads the first two.
    double time_us  # of the last sample; NaN before the first
    double cause    # zero while the calibration holds
    double rise_c, lag_c
    double unseen_s  # since a sample could last be judged
    Surprise surprise
    double support, first_jump_c  # samples used since a start or a gap; the first failure's jump
    double[2] noisiness  # of the voltage and the current checks, over the calibration's
    double[3] scores     # of the last sample's checks
    double failures, agreements, recoveries, harmless
    double[4] magnitudes  # squared, of the last sample's phasors
    double[3][2] sums     # two-sided CUSUM of each check
    Belief belief


cdef inline bint checks_hold(const Tuning* t, const Fit* fit) noexcept nogil:
    cdef double misfit = 0
    cdef int r
    for r in range(1, 4):
        misfit += fit.score[r] ** 2 / (1 + fit.slack[r] ** 2)
    return misfit < t.gate


cdef inline bint passes(const Tuning* t, const Sample* sample, const Fit* fit) noexcept nogil:
    """Whether the checks hold, and a conductor could have changed temperature so fast."""
    cdef double possible = t.max_c_per_s * sample.unseen_s + max(
        sample.lag_c if fit.jump_c > 0 else -sample.lag_c, 0.0
    )
    return checks_hold(t, fit) and fabs(fit.jump_c) < possible + 4 * fit.jump_std_c


cdef bint shifted(const Tuning* t, Memory* memory, const Fit* fit) noexcept nogil:
    """Add a sample to the cumulative sums, and tell whether one has reached the alarm."""
    cdef bint alarm = False
    cdef int r, side
    cdef double slack, pull
    for r in range(3):
        slack = max(t.slack_sigmas, fit.slack[r + 1])
        for side in range(2):
            pull = min((2 * side - 1) * fit.score[r + 1] - slack, t.alarm / 2)
            memory.sums[r][side] = max(memory.sums[r][side] + pull, 0.0)
            alarm |= memory.sums[r][side] > t.alarm
    return alarm


cdef double distance(
    const Belief* belief, double complex voltage, double complex current, double complex common
) noexcept nogil:
    """Return how far the drift is from a pattern, counting only what is known of it."""
    cdef double[FACTORS] pattern = [
        voltage.real, voltage.imag, current.real, current.imag, common.real, common.imag
    ]
    cdef double size = 0, total = 1
    cdef int k
    for k in range(FACTORS):
        size += belief.mean[k] ** 2
    for k in range(FACTORS):
        total += (belief.mean[k] - pattern[k]) ** 2 / (belief.covariance[k][k] + size / 100)
    return total


cdef double likely_cause(const Belief* belief, double so_far) noexcept nogil:
    """Name the one fault that comes closest to the drift.

    One transformer moves its net factor, and the common one by half as much, up or down with its
    end. A clock turns both net factors alike.
    """
    cdef double complex a = rect(belief.mean[VOLTAGE_GAIN], belief.mean[VOLTAGE_ANGLE])
    cdef double complex b = rect(belief.mean[CURRENT_GAIN], belief.mean[CURRENT_ANGLE])
    cdef double[4] left
    left[0] = INFINITY
    left[VOLTAGE] = min(distance(belief, a, 0, scale(a, 0.5)), distance(belief, a, 0, scale(a, -0.5)))
    left[CURRENT] = min(distance(belief, 0, b, scale(b, 0.5)), distance(belief, 0, b, scale(b, -0.5)))
    left[CLOCK] = distance(belief, rect(0, a.imag), rect(0, a.imag), 0)
    cdef int best = <int>so_far, cause
    left[best] /= 2  # so that a near tie does not send watchers an event a minute
    for cause in range(1, 4):
        best = cause if left[cause] < left[best] else best
    return best


cdef void reset_counts(Memory* memory) noexcept nogil:
    memory.failures = memory.agreements = memory.recoveries = memory.harmless = memory.lag_c = 0
    memset(memory.sums, 0, sizeof(memory.sums))


cdef bint free_drift(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    Memory* memory, Belief belief,
) noexcept nogil:
    """Explain a sample by new factors. Return false if no instrument could be that wrong."""
    set_drift(&belief, t.drift_prior)
    update(line, covariance, t, sample, &belief, 5)
    cdef int k
    for k in range(FACTORS):
        if not fabs(belief.mean[k]) < t.max_drift:
            return False
    memory.belief = belief
    memory.cause = likely_cause(&belief, memory.cause)
    reset_counts(memory)
    return True


cdef Fit follow(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    Surprise* surprise, Belief* belief,
) noexcept nogil:
    """Update, and do it again with a looser model if the temperature has bolted.

    Smoothing must never hide a fast rise, even one that the current does not account for.
    """
    cdef Belief prior = belief[0]
    cdef int rounds = 3 if belief.covariance[TEMP][TEMP] > 25 else 1, side
    cdef Fit fit = update(line, covariance, t, sample, belief, rounds)
    surprise.level *= t.surprise_keep
    for side in range(2):
        surprise.sums[side] = max(surprise.sums[side] + (2 * side - 1) * fit.score[0] - 1, 0.0)
        if surprise.sums[side] > t.surprise_alarm:
            surprise.level, surprise.sums[side] = 1, 0
    cdef double rate = surprise.level * t.surprise_c_per_s
    if surprise.level > 0.02:
        belief[0] = prior
        disturb(belief, rate * sample.unseen_s, rate * t.cooling_s)
        update(line, covariance, t, sample, belief, rounds)
    return fit


cdef bint recovered(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    Memory* memory, Belief belief, const Fit* tracked,
) noexcept nogil:
    """While in drift, try the calibration as it stands, and go back to it if that is right.

    It is right at once when it fits samples that the tracked drift does not, as after a clock is
    corrected. Otherwise the drift must be known to have been harmless for a long run.
    """
    cdef Rows rows
    cdef double effect = 0, variance = 0
    cdef int a, b
    linearise(line, belief.mean, sample.measured, sample.frequency, belief.mean[TEMP], rows)
    for a in range(FACTORS):
        effect += rows[0][a] * belief.mean[a]
        for b in range(FACTORS):
            variance += rows[0][a] * belief.covariance[a][b] * rows[0][b]
    cdef bint harmless = (
        max(fabs(effect), sqrt(fabs(variance)) / 2) < t.harmless_c * rows[0][TEMPERATURE]
    )

    set_drift(&belief, 0)
    cdef Fit fit = update(line, covariance, t, sample, &belief, 1)
    cdef bint fits = passes(t, sample, &fit) and fabs(fit.score[0]) < 4
    # A fault that ends may leave the tracked temperature wrong, so the checks alone can decide.
    cdef bint better = (
        fits and (memory.recoveries or not passes(t, sample, tracked))
        or checks_hold(t, &fit) and not checks_hold(t, tracked)
    )
    memory.recoveries = memory.recoveries + 1 if better else 0
    memory.harmless = memory.harmless + 1 if fits and harmless else 0
    if memory.recoveries < IN_A_ROW and memory.harmless < LONG_RUN:
        return False
    if not fits:
        forget(&belief, sample.rise_c)
        update(line, covariance, t, sample, &belief, 3)
    memory.belief, memory.cause = belief, 0
    reset_counts(memory)
    return True


cdef void learn_noise(Memory* memory, const Fit* fit) noexcept nogil:
    """Follow the noise by how the checks change from sample to sample, which drift leaves alone."""
    cdef double[3] change
    cdef int k
    for k in range(3):
        change[k] = (fit.score[k + 1] - memory.scores[k]) ** 2 / 2
        memory.scores[k] = fit.score[k + 1]
    change[1] = (change[1] + change[2]) / 2
    if change[0] < 64 and change[1] < 64:  # or else it is a fault, not noise
        for k in range(2):
            memory.noisiness[k] += 0.04 * (
                min(change[k], 9.0) * noise_factor(memory, k) - memory.noisiness[k]
            )


cdef inline double noise_factor(const Memory* memory, int which) noexcept nogil:
    """The calibration's noise stands until the samples are clearly noisier."""
    return min(memory.noisiness[which], 100.0) if memory.noisiness[which] > 2 else 1


cdef bint was_no_step(const Memory* memory, const Fit* fit) noexcept nogil:
    """Whether a jump of temperature alone is better blamed on something other than a VT.

    Just after a start or a gap, the earlier sample may be the wrong one. And a jump that goes on
    growing is a real change, as when rain sets in.
    """
    cdef double growth = fabs(fit.jump_c) - 1.5 * fabs(memory.first_jump_c)
    return memory.support < IN_A_ROW or (memory.failures > 0 and growth > 5 * fit.jump_std_c)


cdef int judge(
    const TwoPort* line, const double* covariance, const Tuning* t, const Sample* sample,
    bint frozen, Memory* memory, bint* used,
) noexcept nogil:
    """Return the status of a loaded sample. `used` says whether the belief is now of this sample."""
    cdef Belief predicted = memory.belief
    predict(t, &predicted, sample.step_s, memory.rise_c, sample.rise_c)
    cdef Belief updated = predicted
    cdef Surprise surprise = memory.surprise
    cdef Fit fit = follow(line, covariance, t, sample, &surprise, &updated)
    cdef bint fits = passes(t, sample, &fit)
    used[0] = True
    learn_noise(memory, &fit)
    if not fits and not frozen and checks_hold(t, &fit) and was_no_step(memory, &fit):
        disturb(&predicted, fit.jump_c, fit.jump_c)
        updated, surprise.level = predicted, 1
        fit, fits = follow(line, covariance, t, sample, &surprise, &updated), True
        memory.support *= memory.support >= IN_A_ROW

    if memory.cause and recovered(line, covariance, t, sample, memory, predicted, &fit):
        return OK
    if fits and not shifted(t, memory, &fit):
        memory.belief, memory.surprise, memory.failures = updated, surprise, 0
        memory.agreements += 1
        memory.support += 1
        memory.lag_c = fit.jump_c + predicted.mean[TEMP] - updated.mean[TEMP]
        if not memory.cause:
            return OK
        memory.cause = likely_cause(&updated, memory.cause)
        return DRIFT

    if fits:  # a shift too small to fail one sample has been bending the temperature for a while
        disturb(&predicted, 5, 5)
    elif not frozen:
        memory.first_jump_c = memory.first_jump_c if memory.failures else fit.jump_c
        memory.failures += 1
    if (fits or memory.failures >= IN_A_ROW) and not frozen and not memory.recoveries:
        if memory.cause and 0 < memory.agreements < LONG_RUN:  # the last try was a wrong lead
            disturb(&predicted, 20, 20)
        if free_drift(line, covariance, t, sample, memory, predicted):
            return DRIFT
    used[0] = False
    return DRIFT if memory.cause and memory.agreements < IN_A_ROW and not frozen else BAD_DATA


cdef bint credible(const Tuning* t, Memory* memory) noexcept nogil:
    """Whether a tracked drift can give a temperature. A clock may be far off, and nothing else."""
    cdef const double* drift = memory.belief.mean
    return memory.agreements >= SETTLED and t.max_credible_drift > max(
        fabs(drift[VOLTAGE_GAIN]), fabs(drift[CURRENT_GAIN]),
        fabs(drift[VOLTAGE_ANGLE] - drift[CURRENT_ANGLE]),
    )
