"""The simulation designs of the three papers."""

from lacunar.simulate.latent import cure, mixed, mixture
from lacunar.simulate.simulation import Simulation

__all__ = ["Simulation", "cure", "mixed", "mixture"]
