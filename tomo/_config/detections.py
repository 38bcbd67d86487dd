"""The [detections] table."""

from typing import Literal

from tomo._config.base import Section


class DetectionsSection(Section):
    """Which rows of the files count as measurements."""

    merge_trails: bool | Literal["mpd"] = True
    """Whether the echoes of one meteor trail on one link become one row.

    With false, only exact duplicates of rows in other files are left out. "mpd" is the reading of
    stores that were written before this setting existed: it merges neighbouring range gates in MPD
    files only, and takes their LOCATION as it stands.
    """

    @property
    def as_first_stores(self) -> bool:
        """Whether rows must come out as they did before this table existed."""
        return self.merge_trails == "mpd"
