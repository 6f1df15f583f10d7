"""Numerics on arrays, with no I/O. The names here are public; the modules are not."""

from phasorline.core.averaging import average, pair
from phasorline.core.calibration import (
    Calibration,
    Factors,
    Fault,
    Interval,
    LeftOut,
    Method,
    Noise,
    RankedSubset,
    Ranking,
    Refinement,
    Search,
    WeatherFit,
)
from phasorline.core.channels.settings import FileSettings, Terminal
from phasorline.core.errors import CannotCalibrateError, InvalidValueError, PhasorlineError, Refusal
from phasorline.core.estimation import DriftCause, Estimates, Status
from phasorline.core.line import Instruments, Line, Nominal
from phasorline.core.measurements import End, Frames, Samples
from phasorline.core.search import calibrate
from phasorline.core.subsets import SubsetOptions
from phasorline.core.thermal.rating import rate
from phasorline.core.thermal.ratings import Basis, Ratings, Reason
from phasorline.core.thermal.reference import conductor_temperature
from phasorline.core.thermal.settings import Conductor, RatingSettings, Site, WeatherSettings
from phasorline.core.thermal.weather import Weather
from phasorline.core.tracking import estimate
from phasorline.core.wiring.check import check_wiring
from phasorline.core.wiring.findings import Finding, Miswiring

__all__ = [
    "Basis",
    "Calibration",
    "CannotCalibrateError",
    "Conductor",
    "DriftCause",
    "End",
    "Estimates",
    "Factors",
    "Fault",
    "FileSettings",
    "Finding",
    "Frames",
    "Instruments",
    "Interval",
    "InvalidValueError",
    "LeftOut",
    "Line",
    "Method",
    "Miswiring",
    "Noise",
    "Nominal",
    "PhasorlineError",
    "RankedSubset",
    "Ranking",
    "RatingSettings",
    "Ratings",
    "Reason",
    "Refinement",
    "Refusal",
    "Samples",
    "Search",
    "Site",
    "Status",
    "SubsetOptions",
    "Terminal",
    "Weather",
    "WeatherFit",
    "WeatherSettings",
    "average",
    "calibrate",
    "check_wiring",
    "conductor_temperature",
    "estimate",
    "pair",
    "rate",
]
