# The linear algebra of a Kalman filter. Each operation keeps the covariance exactly symmetric.

ctypedef double[STATES] Vector

cdef enum:
    LANES = 4  # which divides `STATES`


cdef void unpack(const Stored* stored, Gaussian* g) noexcept nogil:
    cdef int a, b, k = 0
    memcpy(g.mean, stored.mean, sizeof(Vector))
    for a in range(STATES):
        for b in range(a + 1):
            g.covariance[a][b] = g.covariance[b][a] = stored.covariance[k + b]
        k += a + 1


cdef void pack(const Gaussian* g, Stored* stored) noexcept nogil:
    cdef int a, k = 0
    memcpy(stored.mean, g.mean, sizeof(Vector))
    for a in range(STATES):
        memcpy(&stored.covariance[k], g.covariance[a], (a + 1) * sizeof(double))
        k += a + 1


cdef inline void clear(double* vector) noexcept nogil:
    memset(vector, 0, sizeof(Vector))


cdef inline double dot(const double* first, const double* second) noexcept nogil:
    """The partial sums need not wait for each other. Their order is the same on any processor."""
    cdef double[LANES] sums = [0, 0, 0, 0]
    cdef int group, lane
    for group in range(STATES // LANES):
        for lane in range(LANES):
            sums[lane] += first[LANES * group + lane] * second[LANES * group + lane]
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef vectorised covariance_with(
    const Gaussian* g, const double* row, double* result
) noexcept nogil:
    """Write P·row, which is each state's covariance with a linear combination of them."""
    cdef Vector total
    cdef int a, b
    clear(total)
    for a in range(STATES):
        if row[a] != 0:
            for b in range(STATES):
                total[b] += row[a] * g.covariance[a][b]
    memcpy(result, total, sizeof(Vector))


cdef vectorised decay(Gaussian* g, const double* keep) noexcept nogil:
    """Multiply each state by its share of `keep`."""
    cdef Vector own
    cdef int a, b
    memcpy(own, keep, sizeof(Vector))  # a copy cannot overlap `g`, so the loop vectorises
    for a in range(STATES):
        g.mean[a] *= own[a]
        for b in range(STATES):
            g.covariance[a][b] *= own[a] * own[b]


cdef void assign(Gaussian* g, int state, double mean, const double* row) noexcept nogil:
    """Replace one state by a function of them all, which has this value and these derivatives."""
    cdef Vector spread
    cdef int a
    covariance_with(g, row, spread)
    spread[state] = dot(row, spread)
    for a in range(STATES):
        g.covariance[a][state] = g.covariance[state][a] = spread[a]
    g.mean[state] = mean


cdef void reset(Gaussian* g, int state, double variance) noexcept nogil:
    """Forget a state, and what it has to do with the others."""
    cdef Vector nothing
    clear(nothing)
    assign(g, state, 0, nothing)
    g.covariance[state][state] = variance


cdef inline void disturb(Gaussian* g, int a, double on_a, int b, double on_b) noexcept nogil:
    """Allow for one unknown cause, of unit variance, that moves two states by these amounts."""
    g.covariance[a][a] += on_a * on_a
    g.covariance[a][b] += on_a * on_b
    g.covariance[b][a] += on_a * on_b
    g.covariance[b][b] += on_b * on_b


cdef vectorised condition(
    Gaussian* g, const double* spread, double innovation, double variance
) noexcept nogil:
    """Take in a measurement. `spread` is its covariance with the states."""
    cdef Vector gain
    cdef double per_std = 1 / sqrt(variance)
    cdef int a, b
    for a in range(STATES):
        gain[a] = spread[a] * per_std
    for a in range(STATES):
        if gain[a] != 0:
            g.mean[a] += gain[a] * (innovation * per_std)
            for b in range(STATES):
                g.covariance[a][b] -= gain[a] * gain[b]
