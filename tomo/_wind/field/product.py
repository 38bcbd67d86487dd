"""The wind field Dataset."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from tomo._core import cf
from tomo._core.output import FORMAT_VERSIONS, stamp
from tomo._core.scratch import StepsOnDisk, as_data
from tomo._wind.field.run import Run
from tomo._wind.methods.method import LinkHealth, SolverPath, Status, StepResult

FORMAT_NAME = "wind field"
FORMAT_VERSION = FORMAT_VERSIONS[FORMAT_NAME]
COMPONENTS = ("u", "v", "w")
_SILENT = LinkHealth(0, np.nan, np.nan, 0)


class Variable(NamedTuple):
    """One output variable: the field of `StepResult` or `LinkHealth` that fills it."""

    source: str
    per: Literal["node", "step", "link"]
    dtype: str
    attributes: dict[str, Any]
    component: int = 0

    @property
    def blank(self) -> Any:
        """The value for a step that is unfinished."""
        if self.per == "link":
            return getattr(_SILENT, self.source)
        return self.value(StepResult(Status.UNFINISHED), ())

    def value(self, result: StepResult, links: Sequence[str]) -> Any:
        if self.per == "link":
            return [getattr(result.links.get(name, _SILENT), self.source) for name in links]
        value = getattr(result, self.source)
        if value is None:
            return np.nan
        return value[self.component] if self.per == "node" else value


def _per_node(name: str, component: int) -> dict[str, Variable]:
    words = cf.attributes(name)["long_name"]
    others = f"{name}_error {name}_response {name}_total_response {name}_resolved"
    attributes = {
        "wind": cf.attributes(name, cell_methods="time: mean", ancillary_variables=others),
        "error": cf.attributes(f"{name}_error"),
        "response": {"long_name": f"measurement response of {words}", "units": "1"},
        "total_response": {"long_name": f"sum of the averaging kernel of {words}", "units": "1"},
        "resolved": {"long_name": f"resolved share of the wave variance of {words}", "units": "1"},
    }
    return {
        name if source == "wind" else f"{name}_{source}": Variable(
            source, "node", "float64" if source == "wind" else "float32", entry, component
        )
        for source, entry in attributes.items()
    }


def _number(source: str, dtype: str, long_name: str) -> dict[str, Variable]:
    return {source: Variable(source, "step", dtype, {"long_name": long_name, "units": "1"})}


def _flag(source: str, kind: type[IntEnum], long_name: str) -> dict[str, Variable]:
    attributes = {
        "long_name": long_name,
        "flag_values": np.array(list(kind), np.int8),
        "flag_meanings": " ".join(member.name.lower() for member in kind),
    }
    return {source: Variable(source, "step", "int8", attributes)}


def _per_link(source: str, dtype: str, long_name: str, units: str = "1") -> Variable:
    return Variable(source, "link", dtype, {"long_name": long_name, "units": units})


VARIABLES = {
    **{k: v for index, name in enumerate(COMPONENTS) for k, v in _per_node(name, index).items()},
    **_number("degrees_of_freedom", "float64", "degrees of freedom for signal"),
    **_number("information_content", "float64", "Shannon information content in nats"),
    **_number("chi_square", "float64", "cost at the solution, per detection used"),
    **_number("detection_count", "int32", "detections in the window, outliers included"),
    **_number("outlier_count", "int32", "detections rejected as outliers"),
    **_flag("status", Status, "how the step ended"),
    **_flag("solver_path", SolverPath, "solver that produced the step"),
    "link_count": _per_link("detections", "int32", "detections of the link checked in the step"),
    "link_bias": _per_link("bias", "float32", "median residual of the link", "m s-1"),
    "link_spread": _per_link("spread", "float32", "spread of residuals over their predicted error"),
    "link_outliers": _per_link("outliers", "int32", "detections of the link that are outliers"),
    "link_vertical_bias": _per_link(
        "vertical_bias", "float32", "false vertical wind of the link", "m s-1"
    ),
}
FIELDS = {name: v for name, v in VARIABLES.items() if v.per == "node"}
SERIES = {name: v for name, v in VARIABLES.items() if v.per != "node"}


def bytes_per_step(run: Run) -> int:
    return sum(np.dtype(v.dtype).itemsize for v in FIELDS.values()) * math.prod(run.grid.shape)


def blank_field(run: Run, numbers: range, links: Sequence[str]) -> xr.Dataset:
    """The Dataset of these steps, all unfinished. Its values are views that take no memory."""
    coordinates = run.steps.coordinates(numbers) | run.grid.coordinates()
    others = {name: coordinates.pop(name) for name in ("time_bounds", "crs") if name in coordinates}
    coordinates["link"] = xr.Variable("link", np.array(links, str), {"long_name": "link"})
    mapping = {"grid_mapping": "crs"} if run.grid.cartesian else {}
    time = {"time": len(numbers)}
    sizes = {
        "node": time | dict(zip(run.grid.dims, run.grid.shape, strict=True)),
        "step": time,
        "link": {"link": len(links)} | time,  # CF puts other dimensions before time.
    }
    variables = {
        name: xr.Variable(
            tuple(sizes[v.per]),
            np.broadcast_to(np.array(v.blank, v.dtype), tuple(sizes[v.per].values())),
            v.attributes | (mapping if v.per == "node" else {}),
        )
        for name, v in VARIABLES.items()
    }
    dataset = xr.Dataset(variables | others, coordinates, run.attributes())
    return stamp(dataset, FORMAT_NAME, "Wind field from radial velocities", FORMAT_VERSION)


class WindField:
    """The Dataset of a run, filled step by step in any order.

    With a `folder`, the values at the nodes wait on disk there, and are read as they are used.
    """

    def __init__(
        self, run: Run, numbers: range, links: Sequence[str], folder: Path | None = None
    ) -> None:
        self._blank, self._numbers, self._links = blank_field(run, numbers, links), numbers, links
        self._arrays: dict[str, Any] = {}
        for name, variable in VARIABLES.items():
            blank = self._blank.variables[name].transpose("time", ...)
            if variable.per != "node":
                self._arrays[name] = blank.values.copy()
            elif folder:
                self._arrays[name] = StepsOnDisk(blank.shape, blank.dtype, folder)
            else:
                self._arrays[name] = np.empty(blank.shape, blank.dtype)

    def write(self, results: Mapping[int, StepResult]) -> None:
        for number, result in results.items():
            index = self._numbers.index(number)
            for name, variable in VARIABLES.items():
                self._arrays[name][index] = variable.value(result, self._links)

    def dataset(self) -> xr.Dataset:
        """Once every step has been written."""
        values = {
            name: array.T if VARIABLES[name].per == "link" else as_data(array)
            for name, array in self._arrays.items()
        }
        blank = self._blank.variables
        return self._blank.assign(
            {n: (blank[n].dims, v, blank[n].attrs) for n, v in values.items()}
        )
