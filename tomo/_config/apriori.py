"""The [apriori] table."""

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from tomo._config.base import Section


class AprioriSection(Section):
    """The a priori wind, from which the retrieval departs."""

    kind: Literal["zero", "mean", "stations", "file"] | None = None
    """Unless given: the file if there is one, else stations for voxels and zero otherwise."""
    file: str | None = None
    """A gridded wind field in netCDF or Zarr, relative to the run file."""
    u: str | None = None
    """The file's name for the eastward wind, if it is not a usual one."""
    v: str | None = None
    """The same for the northward wind."""
    w: str | None = None
    """The same for the upward wind."""
    altitude: str | None = None
    """The same for the height."""

    @field_validator("file", mode="before")
    @classmethod
    def _beside_the_run_file(cls, file: object, info: ValidationInfo) -> object:
        if not isinstance(file, str | Path):
            return file
        folder = (info.context or {}).get("folder") or Path.cwd()
        return str(folder / os.path.expanduser(file))  # noqa: PTH111

    @model_validator(mode="after")
    def _file_matches_kind(self) -> Self:
        if self.file and self.kind not in (None, "file"):
            raise ValueError(f'give either file or kind = "{self.kind}", not both')
        if not self.file and (self.kind == "file" or self.u or self.v or self.w or self.altitude):
            raise ValueError('name the gridded field, as in file = "model.nc"')
        return self
