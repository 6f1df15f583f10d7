"""Ratings of simulated lines in the field, beside simpler ratings and the true ampacity.

Each line is calibrated on its first week, and scored on days 15 to 60.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.timing import conclude, header, row
from phasorline.core import (
    CannotCalibrateError,
    Ratings,
    RatingSettings,
    SubsetOptions,
    calibrate,
    estimate,
)
from phasorline.core.simulation import FIELD_DESIGNS, simulate_field
from phasorline.core.thermal.rating import conservative_parts
from tests.field_ratings import Score, score, still_air_rating_a

DAY = 1440
SEASONS = {"August": "2025-08-01", "February": "2026-02-01"}
SEVERITIES = (1.0, 1.5)
LEAST_GAIN = {"long": 1.18, "medium": 1.22, "short": 1.3}
MAX_RISK = 0.02
CAUTIOUS_EMISSIVITY = 0.65  # the least that the simulator draws
CAUTIOUS_CONFIDENCE = 0.9999
OURS = "Ours"
COLUMNS = ("Static", "Still air", OURS, "Ours, cautious", "True ampacity")


def scores(name: str, start: str, severity: float, seed: int, sensor: bool) -> dict[str, Score]:
    """Raises `CannotCalibrateError` if the first week is refused."""
    made = simulate_field(FIELD_DESIGNS[name], start=start, days=60, seed=seed, severity=severity)
    line, weather, samples = made.line, made.weather, made.measured
    calibration = calibrate(
        samples[: 7 * DAY],
        line,
        weather=None if sensor else weather,
        subsets=SubsetOptions(grid=60),
    ).calibration
    scored = slice(14 * DAY, None)
    parts = [(samples[scored], estimate(samples, line, calibration, weather=weather)[scored])]
    line = replace(line, rating=RatingSettings(emergency_minutes=(15,)))  # fewer, to save time
    cautious_line = replace(
        line,
        conductor=replace(line.conductor, emissivity=CAUTIOUS_EMISSIVITY),
        rating=replace(line.rating, confidence=CAUTIOUS_CONFIDENCE),
    )
    ours, cautious = (
        Ratings.concatenate(list(conservative_parts(each, weather, parts)))
        for each in (line, cautious_line)
    )
    true_a, still_a = made.ampacity_a[scored], still_air_rating_a(line, weather, ours.time)
    found_a = ours.static_a, still_a, ours.rating_a, cautious.rating_a, true_a
    return {
        column: score(each, ours.static_a, true_a)
        for column, each in zip(COLUMNS, found_a, strict=True)
    }


def summary(draws: list[Score]) -> str:
    gain, risks = np.mean([each.gain for each in draws]), [100 * each.risk for each in draws]
    return f"{gain:.2f}, {np.mean(risks):.1f} % ({max(risks):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2, help="for each season and severity")
    parser.add_argument("--sensor", action="store_true", help="calibrate with one, not weather")
    options = parser.parse_args()

    print("The median over static, and the mean share of minutes too high (the worst draw's).\n")
    header("Line", "From", "Draws calibrated", *COLUMNS)
    safe, useful = [], []
    for name, (season, start) in product(FIELD_DESIGNS, SEASONS.items()):
        found, severities = defaultdict(list), np.repeat(SEVERITIES, options.draws)
        first_seed = list(SEASONS).index(season) * len(severities)
        for seed, severity in enumerate(severities.tolist(), first_seed):
            try:
                for column, each in scores(name, start, severity, seed, options.sensor).items():
                    found[column].append(each)
            except CannotCalibrateError:
                safe.append(False)
        cells = [summary(found[column]) if found[column] else "" for column in COLUMNS]
        row(name, season, f"{len(found[OURS])} of {len(severities)}", *cells)
        safe += [each.risk <= MAX_RISK for each in found[OURS]]
        useful += [each.gain >= LEAST_GAIN[name] for each in found[OURS]]
    target = "On every draw 1.18, 1.22 and 1.30 times static, and too high in 2 % of minutes"
    conclude(target, safe + useful)


if __name__ == "__main__":
    main()
