"""A priori winds (Stober et al. 2021, Sect. 3.7), for either retrieval method."""

from tomo._config import Config
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps
from tomo._wind.methods.apriori.fitted import FittedWind
from tomo._wind.methods.apriori.gridded import GriddedWind

__all__ = ["build_apriori"]


def build_apriori(config: Config, grid: Grid, steps: Steps) -> FittedWind | GriddedWind | None:
    """The a priori wind of a run file, or None for zero."""
    section = config.apriori
    if section.file:
        return GriddedWind(section, grid, steps)
    kind = section.kind or ("stations" if config.retrieval.method == "voxel" else "zero")
    return None if kind == "zero" else FittedWind(by_station=kind == "stations")
