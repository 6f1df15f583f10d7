"""Handing a solved circuit to the estimator, and scoring what comes back."""

import numpy as np

from phasorline.core import Element, Waveform


def branch(name, kind, first, second, **values):
    return Element(name=name, kind=kind, from_bus=first, to_bus=second, **values)


def waveforms(solved, names, noise=0, seed=0):
    """Noise is a share of each channel's peak in its first cycle, as in eq. 3.3."""
    (time_s, values), rng = solved, np.random.default_rng(seed)
    return {
        name: Waveform(
            time_s, own + noise * np.abs(own[time_s < 0.02]).max() * rng.normal(size=len(own))
        )
        for name in names
        for own in [values[name]]
    }


def nrmse(found, solved, node, peak_v, rows=slice(None)):
    """Eq. A.1."""
    return np.sqrt(np.mean((found.voltages_v[node] - solved[1][f"v({node})"])[rows] ** 2)) / peak_v


def each_phase(*names):
    return [
        name.replace(":to)", f".{p}:to)") if ":to" in name else name.replace(")", f".{p})")
        for name in names
        for p in "abc"
    ]
