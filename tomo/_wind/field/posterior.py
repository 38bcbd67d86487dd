"""One step's full posterior, computed on demand."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.steps import Observations, observations_of, to_seconds
from tomo._wind.field.nodes import grid_dataset, nearest_nodes, spread_on_grid, step_position
from tomo._wind.field.run import Run, along_sight, restore_run
from tomo._wind.methods.method import Status, WindFunction
from tomo._wind.methods.optimal import OptimalMethod
from tomo.diagnostics._kernel_width import kernel_width
from tomo.retrieval._wind import posterior as algebra
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.parameters import Soundings
from tomo.retrieval._wind.readout import Nodes
from tomo.retrieval._wind.solve import until_clean

MAX_DETECTIONS = 12_000
MAX_VALUES = 12_000
MAX_SAMPLED_COLUMNS = 3_000
MAX_SAMPLED_VALUES = 200_000_000
_AT_ONCE = 2048
EARTH_RADIUS_KM = 6371.0


def posterior(detections: xr.Dataset, winds: xr.Dataset, time: Any = 0) -> "Posterior":
    """The posterior of one step of a wind field, for kernels, covariances and samples.

    Parameters
    ----------
    detections
        The detections that `winds` was retrieved from. Those of the step's window are enough.
    winds
        The wind field, from `retrieve` or from a file. Its settings and prior are used again.
    time
        Any moment within the step, or the step's position along ``time``.

    Returns
    -------
    Posterior
        Its methods give kernels, covariances, samples and predictions. It uses all the step's
        detections at once, and takes up to 12,000.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapters 2 and 3.

    Examples
    --------
    >>> import tomo
    >>> grid = {"x_km": [-210, 210, 30], "y_km": [-210, 210, 35], "altitude_km": [82, 98, 2]}
    >>> sky = tomo.simulate({"grid": grid, "prior": {"learn": False}}, hours=1, rate=200)
    >>> winds = tomo.retrieve(sky.detections, sky.config)
    >>> tomo.posterior(sky.detections, winds).kernel("u", altitude=90, x=0, y=0)["u"].dims
    ('altitude', 'y', 'x')
    """
    if not {"settings", "prior"} <= set(getattr(winds, "attrs", ())):
        raise TomoError('A posterior needs a wind field retrieved by tomo with method = "optimal".')
    winds = winds if "time" in winds.dims else winds.expand_dims("time")
    run, step = restore_run(winds.attrs), winds.isel(time=step_position(winds, time))
    moment = step["time"].values.astype("datetime64[s]")
    if (status := Status(int(step["status"]))) != Status.OK:
        raise TomoError(f"The step at {moment} has no winds: its status is {status.name.lower()}.")
    number = int(to_seconds(step["time"].values) // run.steps.step)
    observations = observations_of(detections).between(*run.steps.window_of(number))
    observations = run.used(number, observations)
    if observations.size != (count := int(step["detection_count"])):
        raise TomoError(
            f"The step at {moment} was retrieved from {count:,} detections, but "
            f"{observations.size:,} were given for its window. Read the same files with the same "
            "run file."
        )
    if count > MAX_DETECTIONS:
        raise TomoError(
            f"The step at {moment} has {count:,} detections, and the full posterior is limited "
            f"to {MAX_DETECTIONS:,}. Retrieve with a shorter window, or a part of the heights."
        )
    return Posterior(run, number, observations)


class Posterior:
    """One step's posterior. Make it with `tomo.posterior`.

    Nodes are named by their coordinates: ``altitude`` in km with ``latitude`` and ``longitude``,
    or with ``x`` and ``y`` on a Cartesian grid. The nearest node is taken.
    """

    @double_precision()
    def __init__(self, run: Run, number: int, observations: Observations) -> None:
        assert isinstance(run.method, OptimalMethod)
        self._run, self._centre, self._nodes = run, run.steps.centre(number), run.method.nodes
        self._method = run.method.at(self._centre)
        self._prior = prior = self._method.prior
        departures, self._apriori = run.departures(number, observations)

        def attempt(window: Any) -> tuple[Any, Any]:
            fit = algebra.precise_fit(prior, window, run.config.retrieval.outlier_threshold)
            return (window, fit), fit.quality

        sample = self._method.sample_of(departures, self._centre)
        (self._window, self._fit), rows, _ = until_clean(prior, sample, attempt)
        self._rows = observations.take(rows)

    @double_precision()
    def kernel(self, component: str = "u", **node: float) -> xr.Dataset:
        """A node's averaging kernel: how its `component` depends on the true wind at every node.

        The result holds ``u``, ``v`` and ``w`` on the grid, and the widths ``east_width``,
        ``north_width`` and ``vertical_width`` in km of the component's own part. Detections
        outside the grid count at its edge, so that part sums to the total response.

        Parameters
        ----------
        component
            "u", "v" or "w".
        **node
            `altitude` in km, with `latitude` and `longitude` in degrees or `x` and `y` in km. The
            nearest node is taken.
        """
        grid, index = self._run.grid, nearest_nodes(self._run.grid, node)
        if index[0].size != 1:
            raise TomoError("A kernel belongs to one node: give one number for each coordinate.")
        means = self._means(index, [component])
        gain = np.asarray(algebra.gain(*self._step, means, self._run.steps.step))[0]
        rows = self._rows
        kernel = spread_on_grid(grid, rows, gain[self._window.real, None] * rows.line_of_sight)
        latitude, longitude = (np.radians(part) for part in grid.columns)
        turn, level = longitude - means.longitude, np.cos(latitude)
        east = level * np.sin(turn)
        north = np.sin(latitude) * np.cos(means.latitude)
        north -= level * np.cos(turn) * np.sin(means.latitude)
        radius = EARTH_RADIUS_KM + means.altitude
        axes = {"east": east * radius, "north": north * radius}
        axes["vertical"] = grid.altitude_km[:, None, None]
        result = grid_dataset(grid, kernel, "averaging kernel for the true {}", "1")
        own = kernel["uvw".index(component)]
        for name, axis in axes.items():
            width = kernel_width(own.ravel(), np.broadcast_to(axis, own.shape).ravel())
            attributes = {"long_name": f"{name} width of the kernel", "units": "km"}
            result[f"{name}_width"] = xr.Variable((), float(width), attributes)
        where = {f"node_{name}": float(value[0]) for name, value in _places(means).items()}
        result = result.assign_attrs(component=component, **where)
        return stamp(result, "averaging kernel", f"Averaging kernel of {component}")

    @double_precision()
    def covariance(self, nodes: Mapping[str, ArrayLike], components: str = "uvw") -> xr.DataArray:
        """The posterior covariance of chosen nodes, in m² s⁻².

        Parameters
        ----------
        nodes
            Each coordinate as a number, or as arrays that broadcast together.
        components
            Any of the letters u, v and w. Nodes times components may number 12,000.

        Returns
        -------
        xarray.DataArray
            On (component, node, other_component, other_node).
        """
        index = nearest_nodes(self._run.grid, nodes)
        shape = (len(components), index[0].size)
        if not 0 < shape[0] * shape[1] <= MAX_VALUES:
            raise TomoError(
                f"A covariance takes 1 to {MAX_VALUES:,} values, not {shape[1]:,} nodes × "
                f"{shape[0]} components. Choose fewer, or draw samples."
            )
        means = self._means(index, components)
        matrix = algebra.posterior_covariance(*self._step, means, self._run.steps.step)
        places = {name: ("node", value[: shape[1]]) for name, value in _places(means).items()}
        return xr.DataArray(
            np.array(matrix).reshape(shape * 2),
            {"component": list(components), "other_component": list(components), **places},
            ("component", "node", "other_component", "other_node"),
            "covariance",
            {"long_name": "posterior covariance of the wind", "units": "m2 s-2"},
        )

    @double_precision()
    def samples(
        self, count: int, *, seed: int = 0, altitude: ArrayLike | None = None
    ) -> xr.Dataset:
        """Wind fields drawn from the joint posterior, on all levels or those nearest `altitude`.

        Parameters
        ----------
        count
            How many. The grid may have up to 3,000 columns.
        seed
            Chooses the samples.
        altitude
            One or more heights in km.
        """
        grid, levels = self._run.grid, self._levels(altitude)
        nodes = self._nodes._replace(altitude=grid.altitude_km[levels])
        most = MAX_SAMPLED_VALUES // (3 * nodes.latitude.size * levels.size)
        if nodes.latitude.size > MAX_SAMPLED_COLUMNS:
            raise TomoError(
                f"Samples need a grid of at most {MAX_SAMPLED_COLUMNS:,} columns, and this has "
                f"{nodes.latitude.size:,}. Retrieve the step on a smaller grid."
            )
        if not 1 <= count <= most:
            raise TomoError(f"On these levels, 1 to {most:,} samples can be drawn, not {count:,}.")
        key, step = jax.random.key(seed), self._run.steps.step
        drawn = np.array(algebra.samples(*self._step, nodes, step, key, int(count)))
        drawn = drawn.reshape(count, 3, levels.size, *grid.shape[1:])
        if self._apriori:
            drawn += self._run.mean_on_grid(self._apriori, self._centre)[:, levels]
        result = grid_dataset(grid, drawn, "posterior sample of {}", "m s-1", levels)
        return stamp(result, "posterior samples", "Wind fields drawn from the posterior")

    @double_precision()
    def smooth(self, wind: WindFunction, *, altitude: ArrayLike | None = None) -> xr.Dataset:
        """What this step would report if `wind` were the truth and there were no noise.

        Use it to compare a model with the retrieval. ``wind(latitude, longitude, altitude_km,
        time_s)`` takes arrays, with time in seconds since 1970, and returns east, north and up
        along a last axis. A further first axis, for several winds, becomes ``sample``.
        """
        grid, rows, levels = self._run.grid, self._rows, self._levels(altitude)
        places = rows.latitude, rows.longitude, rows.altitude_km, rows.time
        values = np.asarray(wind(*places), float)
        if values.ndim > 3 or values.shape[-2:] != (rows.size, 3) or not np.isfinite(values).all():
            raise TomoError("wind must return finite east, north and up values at every point.")
        if self._apriori:
            values = values - self._apriori(*places)
        seen = np.atleast_2d(np.sum(values * rows.line_of_sight, axis=-1))
        velocities = np.zeros((len(seen), self._window.real.size))
        velocities[:, self._window.real] = seen
        parts = []
        for start in range(0, self._nodes.latitude.size, _AT_ONCE):
            columns = (part[start : start + _AT_ONCE] for part in self._nodes[:2])
            nodes = Nodes(next(columns), next(columns), grid.altitude_km[levels])
            parts.append(algebra.estimates(*self._step, nodes, self._run.steps.step, velocities))
        field = np.concatenate(parts, -1).reshape(*values.shape[:-2], 3, -1, *grid.shape[1:])
        if self._apriori:
            field += self._run.mean_on_grid(self._apriori, self._centre)[:, levels]
        result = grid_dataset(grid, field, "{} as the retrieval sees it", "m s-1", levels)
        return stamp(result, "smoothed wind", "A wind seen through the averaging kernels")

    @double_precision()
    def predict(
        self,
        latitude: ArrayLike,
        longitude: ArrayLike,
        altitude_km: ArrayLike,
        time_s: ArrayLike,
        line_of_sight: ArrayLike,
        *,
        as_echoes: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The wind along lines of sight at any places and instants, and its variance.

        Time is in seconds since 1970. The variance does not include a measurement's own noise.
        With `as_echoes`, the places are those stated for echoes, and are as uncertain as the
        detections' own.
        """
        sight = np.asarray(line_of_sight, float)
        *places, first = np.broadcast_arrays(
            latitude, longitude, altitude_km, time_s, sight[..., 0]
        )
        sight = np.broadcast_to(sight, (*first.shape, 3)).reshape(-1, 3)
        north, east, height, time = (np.ravel(part).astype(float) for part in places)
        points = Soundings(np.radians(north), np.radians(east), height, time - self._centre, sight)
        velocity, variance = self._predict(points, as_echoes)
        if self._apriori:
            velocity += np.sum(self._apriori(north, east, height, time) * sight, axis=-1)
        return velocity.reshape(first.shape), variance.reshape(first.shape)

    @double_precision()
    def _predict_echoes(self, rows: Observations) -> np.ndarray:
        """The velocities of further detections, and their variance with the noise included."""
        points = self._method.sample_of(rows, self._centre, like=self._rows).soundings
        velocity, variance = self._predict(points, as_echoes=True)
        if self._apriori:
            velocity += along_sight(self._apriori, rows)
        return np.array([velocity, variance + noise_variance(self._prior, rows.error, points)])

    def _predict(self, points: Soundings, as_echoes: bool) -> np.ndarray:
        count = points.time.size
        size, results = min(_AT_ONCE, max(1 << count.bit_length(), 64)), [np.empty((2, 0))]
        for start in range(0, count, size):
            rows = np.minimum(np.arange(start, start + size), count - 1)
            chunk = jax.tree.map(itemgetter(rows), points)
            results.append(np.array(algebra.predict(*self._step, chunk, as_echoes)))
        return np.concatenate(results, axis=1)[:, :count]

    @property
    def _step(self) -> tuple[Any, Any, Any]:
        return self._prior, self._window, self._fit

    def _levels(self, altitude: ArrayLike | None) -> np.ndarray:
        grid = self._run.grid
        if altitude is None:
            return np.arange(grid.shape[0])
        corner = {name: axis[0] for name, axis in zip(grid.dims, grid.axes, strict=True)}
        return np.unique(nearest_nodes(grid, {**corner, "altitude": altitude})[0])

    def _means(self, index: tuple[np.ndarray, np.ndarray], components: Sequence[str]) -> Soundings:
        if not set(components) <= set("uvw"):
            raise TomoError(f"The components are u, v and w, not {components!r}.")
        level, column = (np.tile(part, len(components)) for part in index)
        directions = np.eye(3)[["uvw".index(name) for name in components]]
        return Soundings(
            self._nodes.latitude[column],
            self._nodes.longitude[column],
            self._nodes.altitude[level],
            np.zeros(level.size),
            np.repeat(directions, index[0].size, axis=0),
        )


def _places(means: Soundings) -> dict[str, np.ndarray]:
    latitude, longitude = (np.round(np.degrees(part), 9) for part in means[:2])
    return {"altitude": means.altitude, "latitude": latitude, "longitude": longitude}
