"""The per-sample kernel in vectorised NumPy, to test and time it against."""

import numpy as np

from phasorline.core import Factors, Status
from phasorline.core.estimation.per_sample import model_of


def estimate(samples, line, calibration):
    """Return R, X, G, B, temperature and status."""
    m = model_of(line, calibration)
    factors = vars(calibration.factors if calibration else Factors()).values()
    with np.errstate(all="ignore"):
        vs, vr, i_s, i_r = (x * k for x, k in zip(samples.phasors, factors, strict=True))
        total, cross = vs + vr, vs * i_r + vr * i_s
        z, y = (vs - vr) * total / cross, 2 * (i_s - i_r) / total
        temp = (z.real - m.resistance_at_zero_ohm) / m.ohm_per_c

        through, sending, receiving = np.abs(cross) / np.abs(total), np.abs(vs), np.abs(vr)
        least_current = np.minimum(np.abs(i_s), np.abs(i_r))
        live = (
            (np.minimum(sending, receiving) >= m.min_voltage_v)
            & (np.maximum(sending, receiving) <= m.max_voltage_v)
            & np.isfinite(i_s)
            & np.isfinite(i_r)
        )
        flowing = np.minimum(through, least_current) >= m.min_current_a

        per_unit = samples.frequency_hz / m.frequency_hz
        known = np.abs(per_unit - 1) <= m.max_frequency_error
        per_unit[~known] = 1
        slack = np.where(known, 0, m.unknown_frequency_error * m.x_ohm)
        noisier = np.fmax(m.span_s / samples.span_s, 1)
        allowed = np.sqrt(noisier * m.mismatch_v**2 + ((m.mismatch_ohm + slack) * through) ** 2)
        x_error = np.abs(z.imag - m.x_ohm * per_unit) * through
        y_error = np.abs(y - (m.g_siemens + 1j * m.b_siemens * per_unit)) * sending * m.x_ohm / 2

    rules = [
        (~live, Status.BAD_DATA),
        (~flowing, Status.LOW_LOAD),
        (not m.calibrated, Status.UNCALIBRATED),
        (np.maximum(x_error, y_error) > allowed, Status.BAD_DATA),
        (through**2 < noisier * m.low_load_a**2, Status.LOW_LOAD),
        ((temp < m.min_temp_c) | (temp > m.max_temp_c), Status.BAD_DATA),
    ]
    status = np.select(*zip(*rules, strict=True), Status.OK)
    z[~(live & flowing)] = y[~(live & flowing)] = complex(np.nan, np.nan)
    temp[status != Status.OK] = np.nan
    return z.real, z.imag, y.real, y.imag, temp, status
