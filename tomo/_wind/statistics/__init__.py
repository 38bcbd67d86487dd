"""What detections tell beyond the wind field: momentum flux, correlations and temperature."""

from tomo._wind.statistics.correlations import wind_correlations
from tomo._wind.statistics.flux import momentum_flux
from tomo._wind.statistics.temperature import meteor_temperature

__all__ = ["meteor_temperature", "momentum_flux", "wind_correlations"]
