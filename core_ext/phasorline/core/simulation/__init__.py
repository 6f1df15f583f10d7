"""Lines and PMUs whose truth is known."""

from phasorline.core.simulation.events import FieldEvent, eventful_schedule
from phasorline.core.simulation.field import FieldSimulation, simulate_field
from phasorline.core.simulation.field_designs import FIELD_DESIGNS, FIELD_EFFECTS, FieldDesign
from phasorline.core.simulation.ideal import DESIGNS, Design, Simulation, simulate
from phasorline.core.simulation.operation import SecondCircuit
from phasorline.core.simulation.recorded_weather import RecordedWeather

__all__ = [
    "DESIGNS",
    "FIELD_DESIGNS",
    "FIELD_EFFECTS",
    "Design",
    "FieldDesign",
    "FieldEvent",
    "FieldSimulation",
    "RecordedWeather",
    "SecondCircuit",
    "Simulation",
    "eventful_schedule",
    "simulate",
    "simulate_field",
]
