"""Detections, from any file format to located rows.

Each format's module turns a file into `Records`. `screen` then locates and cuts them, and counts
what it leaves out in an `Account`.
"""

from tomo._io.detections.account import Account, account_of, config_of
from tomo._io.detections.formats import Identified, detection_files
from tomo._io.detections.read import (
    iter_detections,
    load_detections,
    locate_detections,
    read_detections,
)
from tomo._io.detections.trails import trail_numbers

__all__ = [
    "Account",
    "Identified",
    "account_of",
    "config_of",
    "detection_files",
    "iter_detections",
    "load_detections",
    "locate_detections",
    "read_detections",
    "trail_numbers",
]
