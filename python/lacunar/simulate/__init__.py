"""The simulation designs of the three papers."""

from lacunar.simulate.latent import cure, mixed, mixture
from lacunar.simulate.matched import matched
from lacunar.simulate.screened import screened
from lacunar.simulate.simulation import Simulation

__all__ = ["Simulation", "cure", "matched", "mixed", "mixture", "screened"]
