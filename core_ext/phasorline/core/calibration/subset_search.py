"""Fit every subset, and select by S_VIT: Ritzmann (2017), section 5.2.3."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from phasorline.core.arrays import FloatArray
from phasorline.core.averaging import average
from phasorline.core.calibration.gauge import BOUND, conductance_per_ohm, factors_of, first_guess
from phasorline.core.calibration.refinement import refine
from phasorline.core.calibration.subsets import SubsetOptions, Subsets, choose_subsets
from phasorline.core.calibration.usable_samples import (
    Record,
    require_good_fit,
    require_length,
    require_live_sensor,
    require_same_conductor,
    require_weather,
    usable_record,
)
from phasorline.core.errors import CannotCalibrateError, InvalidValueError, Refusal
from phasorline.core.estimation.compensation import bare_record, plainest
from phasorline.core.estimation.heat_balance import with_length
from phasorline.core.estimation.per_sample import estimate_each
from phasorline.core.kernels.search import fit_and_score
from phasorline.core.line import Line
from phasorline.core.measurements import Samples
from phasorline.core.model.calibration import (
    ALPHA_RANGE_PER_C,
    REFERENCE_TEMP_C,
    Calibration,
    Method,
    Ranking,
    Search,
)
from phasorline.core.thermal.reference import GAINS, Reference
from phasorline.core.thermal.weather import Weather
from phasorline.core.threads import in_chunks
from phasorline.core.two_port import TwoPort
from phasorline.core.wiring.check import check_wiring, require_sound_wiring

Progress = Callable[[int, int], None]
"""Called with the work done and its total. An exception that it raises ends the work."""

DEFAULT_METHOD = Method.REFINED

KEPT_RANKS = 100

MINUTE_S, MAX_FINE_SAMPLES = 60.0, 100_000
"""Method `refined` takes more samples than this by the minute, unless a grid is given. Finer ones
would tell it no more, and the search's time grows with their number."""

_PARAMETERS = 10  # the unknowns and G, which S_V, S_I and S_T follow in the kernel's results


def calibrate(
    samples: Samples,
    line: Line,
    *,
    weather: Weather | None = None,
    method: Method | None = None,
    subsets: SubsetOptions | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Search:
    """Find the correction factors, R0 and α from samples that have reference temperatures.

    With `weather`, the heat balance of the line's conductor takes the place of those.
    Raises `CannotCalibrateError` where the record does not determine them. The result does not
    depend on the number of threads.
    """
    if method not in (None, *Method):
        raise InvalidValueError("method", f"must be one of {', '.join(Method)}, not {method!r}")
    method = Method(method or DEFAULT_METHOD)
    options = subsets or SubsetOptions()
    require_length(len(samples))
    samples = samples[np.argsort(samples.time, kind="stable")]
    require_sound_wiring(check_wiring(samples, line))
    is_fine = line.averaging_s < MINUTE_S and len(samples) > MAX_FINE_SAMPLES
    if is_fine and method is Method.REFINED and options.grid is None:
        line = replace(line, averaging_s=MINUTE_S)
        samples = average(samples, line)
    reference = None
    if weather is not None:
        require_same_conductor(line, line.nominal.r_ohm)
        reference = Reference(bare_record(samples, line)[0], line, weather)
        samples = replace(samples, conductor_temp_c=reference.temp_c())
        require_weather(samples, options)

    def search(samples: Samples, method: Method) -> Search:
        record = usable_record(samples, line, options)
        return _search(record, line, method, options, threads, progress)

    if method is Method.REFINED:
        found = refine(samples, line, options, lambda kept: search(kept, Method.NMNL), reference)
    else:
        samples, in_service = bare_record(samples, line)
        samples = samples[in_service == plainest(in_service)]
        found = search(samples, method)
        made = found.calibration
        require_good_fit(made.selected_subset.s_t, None if made.alpha_held else made.alpha_per_c)
        if made.alpha_held:
            _require_steady(usable_record(samples, line, options).samples, line, made)
        if reference:
            found = Search(
                replace(made, weather=reference.fitted(np.zeros(len(GAINS)))), found.ranking
            )
    if reference:
        made = found.calibration
        require_same_conductor(with_length(line, TwoPort.of(made)), made.reference_resistance_ohm)
    return found


def _require_steady(samples: Samples, line: Line, made: Calibration) -> None:
    rise = estimate_each(samples, line, made).r_ohm / made.reference_resistance_ohm - 1
    errors_c = REFERENCE_TEMP_C + rise / made.alpha_per_c - samples.conductor_temp_c
    # Noise is not shared by neighbours, so their product leaves the slow part of the error.
    require_live_sensor(max(float(np.nanmean(errors_c[1:] * errors_c[:-1])), 0) ** 0.5)


def _search(
    record: Record,
    line: Line,
    method: Method,
    options: SubsetOptions,
    threads: int | None,
    progress: Progress | None,
) -> Search:
    chosen = choose_subsets(np.abs(record.samples.sending_current), options)
    scores, best = search_subsets(record, chosen, method, threads=threads, progress=progress)
    if best is None:
        raise CannotCalibrateError(
            Refusal.POOR_FIT,
            f"none of {len(chosen):,} subsets fits a line with instrument errors under 10 %",
            "Check the ratios, the phase order and the signs: Is flows into the line, Ir out of it",
        )

    s_vit = scores.prod(axis=1)
    order = np.argsort(s_vit, kind="stable")[: np.count_nonzero(np.isfinite(s_vit))]
    time = record.samples.time
    ranking = Ranking(
        first_time=time[chosen.starts[order]],
        last_time=time[chosen.stops[order] - 1],
        s_v=scores[order, 0],
        s_i=scores[order, 1],
        s_t=scores[order, 2],
    )
    resistance, slope, x, b, g = best[5:].tolist()
    alpha = record.held_alpha_per_c or slope / resistance
    calibration = Calibration(
        line_id=line.id,
        method=method,
        factors=factors_of(best),
        reference_resistance_ohm=resistance,
        # An α that needs clipping is refused afterwards, or is only the start of a refinement.
        alpha_per_c=float(np.clip(alpha, *ALPHA_RANGE_PER_C)),
        alpha_held=record.held_alpha_per_c is not None,
        x_ohm=x,
        g_siemens=g,
        b_siemens=b,
        frequency_hz=float(line.frequency_hz),
        first_time=time[0],
        last_time=time[-1],
        samples_used=len(time),
        span_s=float(np.nan_to_num(np.median(record.samples.span_s))),
        subsets_evaluated=len(chosen),
        ranking=tuple(ranking[rank] for rank in range(min(KEPT_RANKS, len(ranking)))),
    )
    return Search(calibration, ranking)


def search_subsets(
    record: Record,
    subsets: Subsets,
    method: Method,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[FloatArray, FloatArray | None]:
    """Return S_V, S_I and S_T of each subset, NaN where it gave no fit, and the best parameters."""
    rows = _kernel_rows(record)
    guess = first_guess(record)
    series_weight, shunt_weight = weights(record)
    max_rise = float(np.max(np.abs(record.samples.conductor_temp_c - REFERENCE_TEMP_C)))
    scores = np.empty((len(subsets), 3))

    def evaluate(chunk: slice) -> tuple[int, float, FloatArray]:
        results = np.empty((chunk.stop - chunk.start, _PARAMETERS + 3))
        fit_and_score(
            rows,
            subsets.starts[chunk],
            subsets.stops[chunk],
            results,
            guess=guess,
            linear_time=method is Method.NMLT,
            held_alpha=record.held_alpha_per_c or 0.0,
            g_per_ohm=conductance_per_ohm(guess),
            series_weight=series_weight,
            shunt_weight=shunt_weight,
            max_rise=max_rise,
            bound=BOUND,
        )
        scores[chunk] = results[:, _PARAMETERS:]
        s_vit = np.nan_to_num(scores[chunk].prod(axis=1), nan=np.inf, posinf=np.inf)
        winner = np.argmin(s_vit)
        return chunk.stop, s_vit[winner], results[winner, :_PARAMETERS].copy()

    # A chunk takes well under a second, so that cancelling is prompt.
    size = int(np.clip(2e7 // len(record.samples), 32, 1024))
    least, best = np.inf, None
    with in_chunks(evaluate, len(subsets), size, threads) as chunks:
        for done, s_vit, parameters in chunks:
            if s_vit < least:
                least, best = s_vit, parameters
            if progress:
                progress(done, len(subsets))
    return scores, best


def weights(record: Record) -> tuple[float, float]:
    """Return μ of eq. 5.18 for R and and for G and B.

    Each makes its residual a relative error of a measured phasor, so that equal noise counts
    equally: ΔZ·I is a share of the voltage, and ΔY·V a share of the current.
    """
    samples = record.samples
    load = np.mean(np.abs(samples.sending_current)) / np.mean(np.abs(samples.sending_voltage))
    return float(load), float(1 / load)


def _kernel_rows(record: Record) -> FloatArray:
    """Lay the record out as `kernels/problem.pxi` describes."""
    samples = record.samples
    rise = samples.conductor_temp_c - REFERENCE_TEMP_C
    if (alpha := record.held_alpha_per_c) is None:
        regression = np.linalg.pinv(np.column_stack([np.ones_like(rise), rise]))
    else:
        regression = np.outer([1, alpha], np.linalg.pinv((1 + alpha * rise)[:, np.newaxis]))
    hours = (samples.time - samples.time[0]) / np.timedelta64(1, "h")
    parts = [part for phasor in samples.phasors for part in (phasor.real, phasor.imag)]
    return np.array([*parts, record.frequency_pu, rise, hours, *regression])
