import json
from pathlib import Path

import pandas as pd
import pytest

from tests.checks import rms

pytestmark = pytest.mark.usefixtures("simulated")


def test_simulate_calibrate_and_estimate(run):
    run("calibrate summer.csv --line line.toml --output cal.json --ranking ranking.csv")
    run("estimate winter.csv --line line.toml --calibration cal.json --output out.csv")

    out, truth = pd.read_csv("out.csv"), pd.read_csv("truth.csv")
    assert out.time.equals(truth.time)
    assert rms(out.conductor_temp_c - truth.conductor_temp_c) < 1.6
    ranking, made = pd.read_csv("ranking.csv"), json.loads(Path("cal.json").read_text())
    assert len(ranking) > 30_000
    assert ranking.s_vit[0] == pytest.approx(made["s_vit"])


def test_an_unknown_value_is_an_empty_cell(run):
    run("estimate winter.csv --line line.toml --output out.csv")
    header, first = Path("out.csv").read_text().splitlines()[:2]
    assert header == (
        "time,r_ohm,x_ohm,g_siemens,b_siemens,conductor_temp_c,conductor_temp_std_c,status"
    )
    assert first.startswith("2026-01-20T00:00:00Z,")
    assert first.endswith(",,,uncalibrated")


def test_the_subset_options_reach_the_search(run):
    options = "--grid 360 --min-samples 700 --min-current-range 0.2 --method nmlt"
    run(f"calibrate summer.csv --line line.toml --output cal.json {options}")
    made = json.loads(Path("cal.json").read_text())
    assert (made["method"], made["subsets_evaluated"]) == ("nmlt", 6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate absent.csv --line line.toml --output o", "absent.csv: cannot be read"),
        ("calibrate summer.csv --line line.toml --output o --grid 0", "--grid must be from 1"),
        (
            "calibrate summer.csv --line line.toml --output o --min-current-range 5",
            "summer.csv: cannot calibrate: current varies by",
        ),
        ("estimate summer.csv --line summer.csv --output o", "summer.csv: is not TOML"),
        ("estimate summer.csv --line line.toml --output summer.csv", "summer.csv: is named twice"),
        ("estimate summer.csv --line line.toml --output no/o", "no/o: cannot be written"),
        ("simulate --output o --days 300 --step-s 0.02", "--days makes 1,296,000,000 rows"),
    ],
)
def test_refused_input_exits_with_2_and_writes_nothing(run, words, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(words, status=2).stderr.startswith(message)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
