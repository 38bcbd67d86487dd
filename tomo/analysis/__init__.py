"""From winds to science: tides, waves, spectra, and the comparison of instruments.

The calls take xarray Datasets, and `plot` draws their results.
"""

from tomo.analysis._animate import animate
from tomo.analysis._compare import compare
from tomo.analysis._kinematics import kinematics
from tomo.analysis._merge import merge
from tomo.analysis._mf import mf_factors, published_mf_factors
from tomo.analysis._plot import plot
from tomo.analysis._report import report
from tomo.analysis._sections import altitude_time, keogram
from tomo.analysis._spectra import spectra
from tomo.analysis._tide_means import daily_tides, seasonal_tides, vertical_wavelength
from tomo.analysis._tides import tides
from tomo.analysis._vertical_section import vertical_section
from tomo.analysis._vortices import find_vortices
from tomo.analysis._waves import find_waves

__all__ = [
    "altitude_time",
    "animate",
    "compare",
    "daily_tides",
    "find_vortices",
    "find_waves",
    "keogram",
    "kinematics",
    "merge",
    "mf_factors",
    "plot",
    "published_mf_factors",
    "report",
    "seasonal_tides",
    "spectra",
    "tides",
    "vertical_section",
    "vertical_wavelength",
]
