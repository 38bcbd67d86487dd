"""Mesospheric radar science in JAX.

The names in ``__all__``, here and in the modules listed there, are the public API. They load on
first use, so that ``import tomo`` is quick and leaves JAX's settings alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tomo._core.errors import TomoError, TomoWarning
from tomo._version import __version__

_MODULES = ("analysis", "diagnostics", "dregion", "estimation", "forward", "pmse", "retrieval")
_HOMES = {
    "Config": "_config",
    "load_config": "_config",
    "read_detections": "_io.detections",
    "read_electron_density": "_io.electron_density",
    "read_indices": "_io.indices",
    "read_winds": "_io.winds",
    "retrieve": "_wind.pipeline.retrieve",
    "retrieve_files": "_wind.pipeline.files",
    "posterior": "_wind.field.posterior",
    "simulate": "_wind.simulation",
    "plot_winds": "_plots.maps",
    "design": "_wind.design",
    "profile": "_wind.methods.profiles",
    "wind_gradients": "_wind.methods.profiles",
    "quality_control": "_wind.quality.control",
    "validate": "_wind.quality.validation",
    "momentum_flux": "_wind.statistics",
    "wind_correlations": "_wind.statistics",
    "meteor_temperature": "_wind.statistics",
    "tides": "analysis",
    "count_layers": "pmse",
    "trend": "_trends",
    "simulate_dregion": "dregion",
}

__all__ = ["TomoError", "TomoWarning", "__version__"]
__all__ += [*_MODULES, *_HOMES]

if TYPE_CHECKING:
    from tomo import analysis as analysis
    from tomo import diagnostics as diagnostics
    from tomo import dregion as dregion
    from tomo import estimation as estimation
    from tomo import forward as forward
    from tomo import pmse as pmse
    from tomo import retrieval as retrieval
    from tomo._config import Config as Config
    from tomo._config import load_config as load_config
    from tomo._io.detections import read_detections as read_detections
    from tomo._io.electron_density import read_electron_density as read_electron_density
    from tomo._io.indices import read_indices as read_indices
    from tomo._io.winds import read_winds as read_winds
    from tomo._plots.maps import plot_winds as plot_winds
    from tomo._trends import trend as trend
    from tomo._wind.design import design as design
    from tomo._wind.field.posterior import posterior as posterior
    from tomo._wind.methods.profiles import profile as profile
    from tomo._wind.methods.profiles import wind_gradients as wind_gradients
    from tomo._wind.pipeline.files import retrieve_files as retrieve_files
    from tomo._wind.pipeline.retrieve import retrieve as retrieve
    from tomo._wind.quality.control import quality_control as quality_control
    from tomo._wind.quality.validation import validate as validate
    from tomo._wind.simulation import simulate as simulate
    from tomo._wind.statistics import meteor_temperature as meteor_temperature
    from tomo._wind.statistics import momentum_flux as momentum_flux
    from tomo._wind.statistics import wind_correlations as wind_correlations
    from tomo.analysis import tides as tides
    from tomo.dregion import simulate_dregion as simulate_dregion
    from tomo.pmse import count_layers as count_layers
else:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"tomo.{name}")
        if name in _HOMES:
            return getattr(import_module(f"tomo.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'tomo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
