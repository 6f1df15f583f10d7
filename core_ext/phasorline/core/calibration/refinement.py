"""Method `refined`: screen the record, search it, and refine the winner on all good samples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from phasorline.core import two_port
from phasorline.core.arrays import BoolArray, FloatArray, IntArray
from phasorline.core.averaging import plausible
from phasorline.core.calibration import screening
from phasorline.core.calibration.confidence_intervals import intervals, reference_std_c
from phasorline.core.calibration.cross_validation import Folds
from phasorline.core.calibration.robust_fit import (
    Evidence,
    Fit,
    Problem,
    first_fit,
    improve,
    inverse,
    relinearised,
)
from phasorline.core.calibration.screening import code
from phasorline.core.calibration.subsets import SubsetOptions
from phasorline.core.calibration.transformer_priors import Priors
from phasorline.core.calibration.usable_samples import (
    frequency_pu,
    held_alpha,
    require_good_fit,
    require_live_sensor,
    usable_record,
)
from phasorline.core.calibration.weather_gains import CORRELATION_S, Gains
from phasorline.core.errors import CannotCalibrateError, Refusal
from phasorline.core.estimation.per_sample import estimate_each
from phasorline.core.line import Line
from phasorline.core.measurements import PHASORS, Samples
from phasorline.core.model.calibration import (
    MAX_LEFT_OUT,
    Calibration,
    Factors,
    Fault,
    Method,
    Noise,
    Refinement,
    Search,
)
from phasorline.core.model.estimates import Status
from phasorline.core.thermal.model import model_of
from phasorline.core.thermal.reference import Reference
from phasorline.core.two_port import TwoPort

MIN_CURVE_GAIN = 20.0
"""The held-out chi-square that the CTs' curves must save. Chance seldom saves more than 10."""

CURVE_EXPONENTS = (0.0, 0.25, 0.5, 1.0)
"""A CT's error follows its magnetising current, which is a power of the load that its core sets."""

MIN_AGREEING = 1 / 3
MAX_HELD_OUT_C = 3.0


def refine(
    samples: Samples,
    line: Line,
    options: SubsetOptions,
    search: Callable[[Samples], Search],
    reference: Reference | None,
) -> Search:
    """Calibrate a record that is in order of time.

    `search` runs the subset search on the samples that it is given. `reference` is the heat
    balance that their temperatures came from, if they did.
    """
    seconds = (samples.time - samples.time[:1]) / np.timedelta64(1, "s")
    faults, usable, reference_c = _screen(samples, seconds, line, options)
    bridged_c = screening.fill_gaps(seconds, reference_c, screening.MAX_SEARCH_GAP_S)
    kept = replace(samples, conductor_temp_c=bridged_c)[usable]
    usable_record(kept, line, options)  # refuses a record that screening would only trip over
    evidence = Evidence(np.array(kept.phasors), frequency_pu(kept, line), reference_c[usable])

    agreeing = screening.one_two_port(evidence.phasors)
    found = search(kept[agreeing])
    start = replace(
        TwoPort.of(found.calibration), curve_current_a=float(np.mean(np.abs(evidence.phasors[2:])))
    )
    alpha = held_alpha(kept.conductor_temp_c[agreeing], line)
    problem = Problem(
        priors=Priors.of(line.instruments, start), alpha_held=bool(alpha), curves=True
    )
    if reference:
        repeats = max(CORRELATION_S / np.median(np.diff(seconds[usable])), 1)
        evidence = replace(evidence, reference_std_c=reference.std_c()[usable], repeats=repeats)
        alpha = line.nominal.alpha_per_c or float(model_of(line).alpha_per_c)
        problem = replace(problem, likely_alpha_per_c=alpha)
    start = replace(start, alpha_per_c=alpha or start.alpha_per_c)
    fit = improve(first_fit(start, evidence, agreeing), evidence, problem, gently=True)
    if regime := screening.longest_regime(fit):
        within = np.zeros_like(agreeing)
        within[regime] = agreeing[regime]
        # The rest of the record comes back in wherever it agrees with this stretch.
        if np.count_nonzero(within & fit.residuals.present[:, 0]) >= options.min_samples:
            fit = improve(first_fit(start, evidence, within), evidence, problem, gently=True)

    gains = Gains.of(reference, usable) if reference else None
    if gains:
        gains, fit, evidence = gains.settled(fit, evidence, problem)
    fit, problem = _settle_curves(fit, evidence, problem, seconds[usable])
    if gains:
        gains, fit, evidence = gains.settled(fit, evidence, problem)
        _require_plausible(gains)
    folds = Folds(fit, seconds[usable])

    diagnosed = screening.diagnose(fit)
    faults[usable] = np.where(diagnosed >= 0, diagnosed, faults[usable])
    good = kept[fit.weights[:, 1] > 0]
    if np.mean(diagnosed < 0) < MIN_AGREEING:
        raise CannotCalibrateError(
            Refusal.POOR_FIT,
            f"only {np.count_nonzero(diagnosed < 0)} of {len(kept)} samples agree on one line",
            "Use a period in which nothing was switched, and the clocks and the sensor were sound",
        )
    usable_record(kept[diagnosed < 0], line, options)
    _require_trustworthy(fit, folds.rms_c(problem), evidence, problem)
    made = _calibration(found.calibration, fit, folds, problem, line, good, gains)
    return Search(_with_faults(made, samples, faults), found.ranking)


def _screen(
    samples: Samples, seconds: FloatArray, line: Line, options: SubsetOptions
) -> tuple[IntArray, BoolArray, FloatArray]:
    """Return the faults that need no fit to be seen, the usable samples, and the reference."""
    phasors, faults = np.array(samples.phasors), np.full(len(samples), -1)
    reference_c = np.where(plausible(samples.conductor_temp_c), samples.conductor_temp_c, np.nan)
    dead = screening.stuck(seconds, reference_c)
    # A reference that is constant throughout may be true, and the fit will tell.
    if len(np.unique(reference_c[~np.isnan(reference_c)])) > 1:
        faults[dead], reference_c[dead] = code(Fault.SENSOR), np.nan
        if np.isnan(reference_c).all():
            raise CannotCalibrateError(
                Refusal.NO_TEMPERATURES,
                "the reference temperature is stuck for hours at a time",
                "Check the sensor, which seems dead",
            )
    reference_c = screening.fill_gaps(seconds, reference_c, screening.MAX_GAP_S)

    faults[screening.frozen(phasors)] = code(Fault.FROZEN)
    faults[estimate_each(samples, line).status != Status.UNCALIBRATED] = code(Fault.OUTAGE)
    faults[~np.isfinite(phasors).all(axis=0)] = code(Fault.MISSING)
    usable = (faults < 0) | (faults == code(Fault.SENSOR))
    if np.count_nonzero(usable) < options.min_samples:
        usable_record(samples, line, options)  # which knows the commoner causes
        raise CannotCalibrateError(
            Refusal.TOO_SHORT,
            f"one end's values are frozen in all but {np.count_nonzero(usable)} samples",
            "Use a record in which both PMUs were reporting",
        )
    return faults, usable, reference_c


def _settle_curves(
    fit: Fit, evidence: Evidence, problem: Problem, seconds: FloatArray
) -> tuple[Fit, Problem]:
    """Keep the CTs' curves only if held-out samples gain by them, and then in their best shape."""
    folds, straight = Folds(fit, seconds), replace(problem, curves=False)
    if folds.cost(straight) - folds.cost(problem) < MIN_CURVE_GAIN * folds.inflation():
        problem, fit = straight, relinearised(fit, evidence, sending_curve=0j, receiving_curve=0j)
    else:
        shapes = (relinearised(fit, evidence, curve_exponent=n) for n in CURVE_EXPONENTS)
        fit = min(shapes, key=lambda shape: Folds(shape, seconds).cost(problem))
    return improve(fit, evidence, problem), problem


def _require_plausible(gains: Gains) -> None:
    if needed := gains.implausible():
        raise CannotCalibrateError(
            Refusal.POOR_FIT,
            f"the heat balance fits the line only with {needed}",
            "Check the conductor, its bundle, and the weather's units and time zone",
        )


def _require_trustworthy(fit: Fit, held_out_c: float, evidence: Evidence, problem: Problem) -> None:
    scatter_c = float(np.sqrt(fit.variances[3]))
    if np.nanmax(evidence.reference_c) == np.nanmin(evidence.reference_c):
        require_live_sensor(max(scatter_c, held_out_c))
    require_good_fit(scatter_c, None if problem.alpha_held else fit.line.alpha_per_c)
    if held_out_c > MAX_HELD_OUT_C:
        raise CannotCalibrateError(
            Refusal.POOR_FIT,
            f"samples that the fit has not seen are off by {held_out_c:.1f} °C rms "
            f"and {MAX_HELD_OUT_C:g} °C is the limit",
            "Use a longer record, and check that the temperatures are this line's",
        )


def _calibration(
    searched: Calibration,
    fit: Fit,
    folds: Folds,
    problem: Problem,
    line: Line,
    good: Samples,
    gains: Gains | None,
) -> Calibration:
    known = problem.free()
    known[two_port.ALPHA] = True  # a held α is uncertain too
    sums = gains.information(fit, folds.inflation()) if gains else folds.sums / folds.inflation()
    covariance = inverse(sums + problem.prior_sums(fit.line), known)
    weather = gains.reference.fitted(gains.logs) if gains else None
    best = problem.priors.most_likely(fit.line)
    scale = np.ones(two_port.PARAMETERS)
    scale[[two_port.RESISTANCE, two_port.REACTANCE]] = best.x_ohm / fit.line.x_ohm
    scale[[two_port.CONDUCTANCE, two_port.SUSCEPTANCE]] = fit.line.x_ohm / best.x_ohm
    covariance = (covariance + covariance.T) / 2 * np.outer(scale, scale)

    z, y = best.equivalent_pi()
    voltage, current, floor, reference = np.sqrt(fit.variances).tolist()
    return replace(
        searched,
        method=Method.REFINED,
        factors=Factors(**{name: getattr(best, name) for name in PHASORS}),
        reference_resistance_ohm=z.real,
        alpha_per_c=best.alpha_per_c,
        alpha_held=problem.alpha_held,
        x_ohm=z.imag,
        g_siemens=y.real,
        b_siemens=y.imag,
        first_time=good.time[0],
        last_time=good.time[-1],
        samples_used=len(good),
        weather=weather,
        refinement=Refinement(
            held_out_rms_c=folds.rms_c(problem),
            intervals=intervals(
                best, covariance, problem, line.instruments, reference_std_c(line, weather)
            ),
            noise=Noise(
                voltage=voltage,
                current=current,
                current_floor_a=floor,
                reference_c=reference,
            ),
            covariance=tuple(covariance.ravel().tolist()),
            **{name: getattr(best, name) for name in two_port.CURVE_FIELDS},
        ),
    )


def _with_faults(calibration: Calibration, samples: Samples, faults: IntArray) -> Calibration:
    assert calibration.refinement
    left_out = screening.periods(samples.time, faults)
    longest = sorted(left_out, key=lambda period: -period.samples)[:MAX_LEFT_OUT]
    refinement = replace(
        calibration.refinement,
        left_out=tuple(sorted(longest, key=lambda period: period.first_time)),
        samples_left_out=sum(period.samples for period in left_out),
    )
    return replace(calibration, refinement=refinement)
