"""Lines and PMUs whose truth is known."""

from phasorline.core.simulation.ideal import DESIGNS, Design, Simulation, simulate

__all__ = ["DESIGNS", "Design", "Simulation", "simulate"]
