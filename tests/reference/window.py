"""One window of Ritzmann (2017), chapter 4, in SciPy: problems 1 and 2, solved in turn."""

import numpy as np
from scipy.optimize import least_squares


def corrected(window):
    """Return the factors on Vr and Ir, and the newest sample's Z and Y."""
    vs, vr, i_s, i_r = window.phasors
    seconds = (window.time - window.time[0]) / np.timedelta64(1, "s")

    def impedance(a, b):
        return (vs**2 - (a * vr) ** 2) / (vs * b * i_r + a * vr * i_s)

    def admittance(a, b):
        return 2 * (i_s - b * i_r) / (vs + a * vr)

    def roughness(values, degree):
        fitted = np.polyval(np.polyfit(seconds, values.real, degree), seconds)
        return np.append(values.real - fitted, values.imag - values.imag.mean())

    def best(residuals):
        found = least_squares(
            lambda x: residuals(complex(*x)), [1, 0], method="lm", xtol=1e-14, ftol=1e-14
        )
        return complex(*found.x)

    a = b = 1
    for _ in range(4):
        a = best(lambda a, b=b: roughness(impedance(a, b), 1))
        b = best(lambda b, a=a: roughness(admittance(a, b), 0))
    return a, b, impedance(a, b)[-1], admittance(a, b)[-1]
