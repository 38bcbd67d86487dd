"""Checks of the stations and of the methods, on the user's own detections."""

from tomo._wind.quality.control import quality_control
from tomo._wind.quality.validation import validate

__all__ = ["quality_control", "validate"]
