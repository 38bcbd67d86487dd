"""One map on one pair of axes, built up layer by layer."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver
from numpy.typing import ArrayLike

from tomo._core.measured import MIN_RESPONSE, Limit
from tomo._plots.map_frame import MapFrame
from tomo._plots.style import DIVERGING, MASKED, RESPONSE, centred_norm, literal

RESPONSE_LEVELS = (MIN_RESPONSE, 0.7)
# These stop short of black, so that arrows, contours and coasts show on them.
WIND_COLOURS = ListedColormap(DIVERGING(np.linspace(0.12, 0.88, 255)))
MAGNITUDE = ListedColormap(cm.lajolla_r(np.linspace(0, 0.65, 256)))
RESPONSE_COLOURS = ListedColormap(RESPONSE(np.linspace(1, 0.35, 256)))

_INK = "#1b1f27"
_CONTOUR_STYLES = ("dashed", "solid")
_HALO = [withStroke(linewidth=2.0, foreground="white", alpha=0.85)]
_STATION = {"marker": "^", "markersize": 6.5, "color": "white", "markeredgecolor": _INK, "ls": ""}

Sites = Mapping[str, tuple[float, float]]


class MapPanel:
    """A map with coastlines and a graticule. Its layers take 2-D fields on the frame's grid."""

    def __init__(
        self,
        axes: Axes,
        layout: MapFrame | xr.Dataset | xr.DataArray,
        *,
        left: bool = True,
        bottom: bool = True,
    ) -> None:
        """`left` and `bottom` say which edges get labels."""
        self.axes = axes
        self.frame = layout if isinstance(layout, MapFrame) else MapFrame(layout)
        extent = self.frame.extent
        axes.set(xlim=extent[:2], ylim=extent[2:], aspect="equal", autoscale_on=False)
        axes.spines[:].set(color="0.45", linewidth=0.6)
        axes.tick_params(length=2, width=0.6, color="0.45", labelsize=8, labelcolor="0.3")
        axes.tick_params(labelleft=left, labelbottom=bottom)
        self._graticule()
        for lines, width, alpha in zip(self.frame.outlines, (0.5, 0.4), (0.5, 0.25), strict=True):
            axes.add_collection(LineCollection(lines, colors=_INK, lw=width, alpha=alpha, zorder=2))

    def field(
        self, values: ArrayLike, cmap: Colormap = WIND_COLOURS, norm: Normalize | None = None
    ) -> AxesImage:
        """Colour the map, by default about zero. Missing values are grey."""
        self._grey(np.isfinite(self.frame.resample(np.ones_like(self.frame.values(values)))), 0)
        return self.axes.imshow(
            self.frame.resample(values),
            cmap=cmap,
            norm=norm or centred_norm(values),
            extent=self.frame.extent,
            origin="lower",
            zorder=0.5,
        )

    def grey_out(self, response: ArrayLike, threshold: float = MIN_RESPONSE) -> None:
        """Cover what lies below a response, or a resolved share."""
        self._grey(self.frame.resample(response) < threshold, 1)

    def contours(self, response: ArrayLike) -> None:
        """Draw the 0.4 and 0.7 contours of the response."""
        pixels = self.frame.resample(response)
        for level, style in zip(RESPONSE_LEVELS, _CONTOUR_STYLES, strict=True):
            if (pixels < level).any() and (pixels > level).any():
                look: dict[str, Any] = {
                    "colors": _INK,
                    "linewidths": 0.8,
                    "linestyles": style,
                    "zorder": 3,
                }
                self.axes.contour(self.frame.x, self.frame.y, pixels, [level], **look)

    def arrows(
        self,
        u: ArrayLike,
        v: ArrayLike,
        reference: float | None = None,
        *,
        response: ArrayLike | None = None,
        threshold: float = MIN_RESPONSE,
        count: int | None = None,
        key: bool = True,
    ) -> Quiver:
        """Draw eastward and northward wind, turned to the map's axes, where the response allows.

        An arrow of `reference` m/s reaches to the next one. The key goes above the right corner.
        """
        frame = self.frame
        wind = (frame.values(u) + 1j * frame.values(v)) * frame.east
        size = max(frame.width, frame.height)
        count = count or int(np.clip(size / 70, 18, 32))
        x, y = frame.lattice(count)
        at = frame.locate(x, y)
        across, along = frame.resample(wind.real, at), frame.resample(wind.imag, at)
        shown = np.isfinite(across)
        if response is not None:
            shown &= ~(frame.resample(response, at) < threshold)
        reference = reference or reference_speed(np.hypot(across, along)[shown])
        arrows = self.axes.quiver(
            *(part[shown] for part in (x, y, across, along)),
            angles="xy",
            units="xy",
            scale_units="xy",
            scale=reference * count / size,
            width=size / count / 15,
            headwidth=3.6,
            headlength=4,
            headaxislength=3.6,
            pivot="middle",
            color=_INK,
            edgecolor=(1, 1, 1, 0.55),
            linewidth=0.25,
            zorder=4,
        )
        if key and shown.any():
            label, font = f"{reference:g} m/s", {"size": 8}
            place = 1 - size / count / frame.width
            self.axes.quiverkey(
                arrows,
                place,
                1.035,
                reference,
                label,
                labelpos="W",
                fontproperties=font,
                labelsep=0.05,
            )
        return arrows

    def stations(self, sites: Sites, *, names: bool = True, **look: object) -> None:
        """Mark the sites, given by name as (latitude, longitude), that lie on the map."""
        left, right, bottom, top = self.frame.extent
        for name, site in sites.items():
            x, y = map(float, self.frame.project(*site))
            if not (left <= x <= right and bottom <= y <= top):
                continue
            self.axes.add_line(Line2D([x], [y], zorder=6, **(_STATION | look)))  # type: ignore[arg-type]
            if names:
                self.axes.annotate(
                    literal(name)[:30],
                    (x, y),
                    (5, 4),
                    textcoords="offset points",
                    size=7.5,
                    weight="bold",
                    color=_INK,
                    path_effects=_HALO,
                    zorder=7,
                    in_layout=False,
                )

    def note(self, text: str) -> None:
        """Write a few words in the lower left corner."""
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "alpha": 0.9, "linewidth": 0}
        place = self.axes.transAxes
        self.axes.text(
            0.025, 0.03, text, transform=place, size=8, bbox=box, zorder=8, in_layout=False
        )

    def _grey(self, where: np.ndarray, zorder: float) -> None:
        cover = np.where(where, 1.0, np.nan)
        grey = ListedColormap([MASKED])
        self.axes.imshow(cover, cmap=grey, extent=self.frame.extent, origin="lower", zorder=zorder)

    def _graticule(self) -> None:
        """Label parallels where they cross the left edge, and meridians the bottom."""
        lines, extent = list(self.frame.graticule()), np.reshape(self.frame.extent, (2, 2))
        self.axes.add_collection(
            LineCollection([line for _, line in lines], colors=_INK, lw=0.4, alpha=0.15, zorder=2)
        )
        for along, (axis, sides) in enumerate(((self.axes.xaxis, "WE"), (self.axes.yaxis, "SN"))):
            ticks = {}
            for label, line in lines:
                beyond = line[:, 1 - along] - extent[1 - along, 0]
                for i in np.flatnonzero(beyond[:-1] * beyond[1:] < 0):
                    share = beyond[i] / (beyond[i] - beyond[i + 1])
                    place = line[i, along] + share * (line[i + 1, along] - line[i, along])
                    if label[-1] in sides and extent[along, 0] <= place <= extent[along, 1]:
                        ticks[place] = label
            axis.set_ticks(list(ticks), list(ticks.values()))


def reference_speed(speed: ArrayLike) -> float:
    """A round speed that few of these exceed."""
    values = np.asarray(speed, float)
    values = values[np.isfinite(values)]
    typical = (float(np.percentile(values, 90)) if values.size else 0.0) or 1.0
    rounds = 10 ** np.floor(np.log10(typical)) * np.array([1, 2, 3, 4, 5, 6, 8, 10])
    return float(rounds[np.argmin(np.abs(np.log(rounds / typical)))])


def stations_of(product: xr.Dataset) -> dict[str, tuple[float, float]]:
    """The stations that a result's settings name, as (latitude, longitude)."""
    try:
        stations = json.loads(product.attrs["settings"])["stations"]
        return {name: (site["latitude"], site["longitude"]) for name, site in stations.items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}  # Someone else's file, which is drawn without them.


def legend_entries(grey: Limit | None, stations: bool) -> list[Line2D | Patch]:
    """What the marks mean. `grey` is None where there is no response to show."""
    entries: list[Line2D | Patch] = []
    if stations:
        entries.append(Line2D([], [], label="station", **_STATION))  # type: ignore[arg-type]
    if grey is not None:
        for level, style in zip(RESPONSE_LEVELS, _CONTOUR_STYLES, strict=True):
            entries.append(Line2D([], [], color=_INK, lw=0.8, ls=style, label=f"response {level}"))
    if grey and grey.least:
        entries.append(Patch(color=MASKED, label=grey.label))
    return entries
