from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasorline.core import CannotCalibrateError, InvalidValueError, SubsetOptions
from phasorline.core.calibration.subsets import choose_subsets


@given(
    current=st.lists(st.integers(100, 200), min_size=4, max_size=40),
    p=st.integers(4, 10),
    eta=st.sampled_from([0, 0.125, 0.25, 0.5]),
    grid=st.integers(1, 5),
)
def test_subsets_are_those_of_appendix_c1(current, p, eta, grid):
    edges = sorted({*range(0, len(current), grid), len(current)})
    expected = [
        (a, b)
        for a, b in combinations(edges, 2)
        if b - a >= p and max(current[a:b]) - min(current[a:b]) >= eta * np.mean(current[a:b])
    ]
    options = SubsetOptions(min_samples=p, min_current_range=eta, grid=grid)
    chosen = choose_subsets(np.array(current, float), options)
    assert list(zip(chosen.starts, chosen.stops, strict=True)) == expected


@pytest.mark.parametrize("length", [330, 500, 1440, 14_400, 500_000])
def test_the_default_count_does_not_depend_on_the_length(length):
    current = 800 + 500 * np.sin(np.arange(length) / 100)
    assert 30_000 <= len(choose_subsets(current, SubsetOptions())) <= 50_000


def test_the_default_grid_grows_finer_where_load_seldom_changes():
    current = np.where(np.arange(5000) < 4800, 500.0, 900.0)
    assert 30_000 <= len(choose_subsets(current, SubsetOptions())) <= 50_000


def test_a_record_too_short_for_the_default_count_gives_every_run():
    current = np.linspace(100, 900, 120)
    default, every = (choose_subsets(current, SubsetOptions(grid=grid)) for grid in (None, 1))
    assert len(default) == len(every) > 0


def test_too_fine_a_grid_is_refused_with_one_that_would_do():
    with pytest.raises(CannotCalibrateError, match="Use a grid of at least 5"):
        choose_subsets(np.linspace(100, 900, 14_400), SubsetOptions(grid=1))


@pytest.mark.parametrize(
    "option", [{"grid": 0}, {"min_samples": 2.5}, {"min_current_range": np.nan}]
)
def test_impossible_options_are_refused_by_name(option):
    with pytest.raises(InvalidValueError, match=next(iter(option))):
        SubsetOptions(**option)
