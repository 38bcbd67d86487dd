"""Wind profiles, and their horizontal gradients, in time-height bins."""

from tomo._wind.methods.profiles.gradients import wind_gradients
from tomo._wind.methods.profiles.wind import profile

__all__ = ["profile", "wind_gradients"]
