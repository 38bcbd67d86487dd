"""The wind field Dataset."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tomo._core.output import stamp
from tomo._wind.field.run import Run
from tomo._wind.methods.method import SolverPath, Status, StepResult

FORMAT_NAME = "wind field"
FORMAT_VERSION = 1
COMPONENTS = {"u": "eastward_wind", "v": "northward_wind", "w": "upward_air_velocity"}


class Variable(NamedTuple):
    """One output variable: the field of `StepResult` that fills it, and how it is stored."""

    source: str
    component: int | None
    """None for a variable with one value a step."""
    dtype: str
    attributes: dict[str, Any]

    @property
    def blank(self) -> Any:
        """The value for a step that is unfinished."""
        return self.value(StepResult(Status.UNFINISHED))

    def value(self, result: StepResult) -> Any:
        value = getattr(result, self.source)
        if value is None:
            return np.nan
        return value if self.component is None else value[self.component]


def _per_node(name: str, component: int) -> dict[str, Variable]:
    standard = COMPONENTS[name]
    words = standard.replace("_", " ")
    attributes = {
        "wind": {
            "standard_name": standard,
            "long_name": words,
            "units": "m s-1",
            "cell_methods": "time: mean",
            "ancillary_variables": f"{name}_error {name}_response {name}_total_response",
        },
        "error": {
            "standard_name": f"{standard} standard_error",
            "long_name": f"standard error of {words}",
            "units": "m s-1",
        },
        "response": {"long_name": f"measurement response of {words}", "units": "1"},
        "total_response": {"long_name": f"sum of the averaging kernel of {words}", "units": "1"},
    }
    return {
        name if source == "wind" else f"{name}_{source}": Variable(
            source, component, "float64" if source == "wind" else "float32", entry
        )
        for source, entry in attributes.items()
    }


def _number(source: str, dtype: str, long_name: str) -> dict[str, Variable]:
    return {source: Variable(source, None, dtype, {"long_name": long_name, "units": "1"})}


def _flag(source: str, kind: type[IntEnum], long_name: str) -> dict[str, Variable]:
    attributes = {
        "long_name": long_name,
        "flag_values": np.array(list(kind), np.int8),
        "flag_meanings": " ".join(member.name.lower() for member in kind),
    }
    return {source: Variable(source, None, "int8", attributes)}


VARIABLES = {
    **{k: v for index, name in enumerate(COMPONENTS) for k, v in _per_node(name, index).items()},
    **_number("degrees_of_freedom", "float64", "degrees of freedom for signal"),
    **_number("information_content", "float64", "Shannon information content in nats"),
    **_number("chi_square", "float64", "cost at the solution, per detection used"),
    **_number("detection_count", "int32", "detections in the window, outliers included"),
    **_number("outlier_count", "int32", "detections rejected as outliers"),
    **_flag("status", Status, "how the step ended"),
    **_flag("solver_path", SolverPath, "solver that produced the step"),
}


def bytes_per_step(run: Run) -> int:
    sizes = (np.dtype(v.dtype).itemsize for v in VARIABLES.values() if v.component is not None)
    return sum(sizes) * math.prod(run.grid.shape)


def wind_field(run: Run, numbers: range, results: Iterable[tuple[int, StepResult]]) -> xr.Dataset:
    """The Dataset of these steps, from each one's number and result, in any order."""
    arrays = {
        name: np.full(
            (len(numbers), *(() if v.component is None else run.grid.shape)), v.blank, v.dtype
        )
        for name, v in VARIABLES.items()
    }
    for number, result in results:
        for name, variable in VARIABLES.items():
            arrays[name][numbers.index(number)] = variable.value(result)
    coordinates = run.steps.coordinates(numbers) | run.grid.coordinates()
    others = {name: coordinates.pop(name) for name in ("time_bounds", "crs") if name in coordinates}
    mapping = {"grid_mapping": "crs"} if run.grid.cartesian else {}
    variables = {
        name: xr.Variable("time", arrays[name], v.attributes)
        if v.component is None
        else xr.Variable(("time", *run.grid.dims), arrays[name], v.attributes | mapping)
        for name, v in VARIABLES.items()
    }
    dataset = xr.Dataset(variables | others, coordinates, run.attributes())
    return stamp(dataset, FORMAT_NAME, "Wind field from radial velocities", FORMAT_VERSION)
