"""Numerics on arrays, with no I/O. The names here are public; the modules are not."""

from phasorline.core.averaging import average, pair
from phasorline.core.calibration import Calibration, Factors, Method, RankedSubset, Ranking
from phasorline.core.errors import CannotCalibrateError, InvalidValueError, PhasorlineError, Refusal
from phasorline.core.estimation import Estimates, Status, estimate
from phasorline.core.line import Conductor, Line, Nominal
from phasorline.core.measurements import End, Frames, Samples
from phasorline.core.search import Search, calibrate
from phasorline.core.subsets import SubsetOptions

__all__ = [
    "Calibration",
    "CannotCalibrateError",
    "Conductor",
    "End",
    "Estimates",
    "Factors",
    "Frames",
    "InvalidValueError",
    "Line",
    "Method",
    "Nominal",
    "PhasorlineError",
    "RankedSubset",
    "Ranking",
    "Refusal",
    "Samples",
    "Search",
    "Status",
    "SubsetOptions",
    "average",
    "calibrate",
    "estimate",
    "pair",
]
