"""The simulator: a known sky, and what a meteor radar network would measure of it."""

from tomo._wind.simulation.simulation import Simulation, simulate

__all__ = ["Simulation", "simulate"]
