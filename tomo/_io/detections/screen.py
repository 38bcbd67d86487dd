"""From a file's rows to located detections: checks, corrections, geometry and cuts."""

from collections import Counter

import numpy as np
import pandas as pd

from tomo._config import Config
from tomo._core.errors import TomoError
from tomo._io import limits
from tomo._io.detections import geometry
from tomo._io.detections.account import Account
from tomo._io.detections.links import KnownLink, resolve_link
from tomo._io.detections.records import (
    ECHO,
    ERROR,
    LOCATED,
    MEASURED,
    POSITION,
    SIGHT,
    VELOCITY,
    Columns,
    Records,
)
from tomo.forward._links import METEOR_LAYER, SPEED_OF_LIGHT

DEFAULT_MAX_ZENITH_DEG = 65.0
MISSING = "missing value (empty or NaN)"
IMPOSSIBLE = "impossible or fill value"
NOT_UNIT = "line of sight is not a unit vector"
OFF_LAYER = "outside the meteor layer"
ZENITH = "zenith angle over max_zenith_deg"
SPEED = "speed over max_speed"

# A range that needs no unfolding is believed a little beyond the layer that unfolding aims at.
_PLAUSIBLE_KM = (60.0, 140.0)
_BOUNDS = {
    "range_km": (0, 5_000),
    "azimuth_deg": (-360, 360),
    "zenith_deg": (0, 180),
    "latitude": (-90, 90),
    "longitude": (-360, 360),
    "altitude_km": (-1, 1_000),
    VELOCITY: (-998, 998),
    ERROR: (0, 998),
}
_ECHO_BOUNDS = {"amplitude": (0, 1e30), "snr_db": (-90, 99), "decay_time_s": (0, 99)}
_ADVICE = {
    NOT_UNIT: "los_east, los_north and los_up must have length 1",
    OFF_LAYER: "Check its prf_hz and stations, and that zenith_deg is not an elevation. Echoes "
    "other than meteors need the located table",
}


class _Sieve:
    """Which rows are still kept. A row is counted under the first reason that drops it."""

    def __init__(self, count: int, dropped: Counter[str]) -> None:
        self.kept, self.dropped = np.ones(count, bool), dropped

    def drop(self, faulty: np.ndarray, reason: str) -> None:
        if count := int(np.count_nonzero(faulty & self.kept)):
            self.dropped[reason] += count
            self.kept &= ~faulty


def screen(records: Records, config: Config, account: Account, cuts: bool) -> Columns:
    """The usable rows as located columns, with their `row` numbers. All are put to `account`."""
    values, labels, codes = records.values, records.link.categories, records.link.codes
    if len(labels) > limits.MAX_LINKS:
        raise TomoError(
            f"{records.source} names over {limits.MAX_LINKS:,} links, which is the limit. "
            "Is the link column the right one?"
        )
    sieve = _Sieve(len(codes), account.dropped)
    account.dropped += records.dropped
    account.settings_used |= records.settings_used
    fills = {} if config.detections.as_first_stores else records.fills
    if (unstated := fills.get(ERROR)) is not None and unstated.any():
        values = values | {ERROR: np.where(unstated, np.nan, values[ERROR])}
    if records.ends is not None and records.located and config.detections.as_first_stores:
        labels, codes = pd.Index([""]), np.zeros_like(codes)
    sieve.drop(np.isnat(records.time), MISSING)
    for name in (*(LOCATED if records.located else MEASURED), VELOCITY):
        sieve.drop(np.isnan(values[name]), MISSING)
    if not records.located and "" in labels and (unnamed := records.link == "").mean() < 1:
        sieve.drop(unnamed, MISSING)
    for name in _BOUNDS.keys() & values.keys():
        sieve.drop(
            (values[name] < _BOUNDS[name][0]) | (values[name] > _BOUNDS[name][1]), IMPOSSIBLE
        )

    if VELOCITY in fills:
        sieve.drop(fills[VELOCITY], IMPOSSIBLE)

    names, links, late = [""] * len(labels), [], np.zeros(len(labels), "timedelta64[ns]")
    for code in np.flatnonzero(np.bincount(codes[sieve.kept])):
        rows = np.flatnonzero(sieve.kept & (codes == code))
        link = resolve_link(labels[code], records, config, account)
        own = {name: values[name].take(rows) for name in values.keys() - ECHO}
        part = _Sieve(len(rows), Counter())
        _screen_link(own, link, records, part, account, cuts)
        links.append((rows, own))
        names[code], sieve.kept[rows] = link.name, part.kept
        late[code] = np.timedelta64(round(link.settings.clock_offset_h * 3.6e9), "us")
        sieve.dropped += part.dropped
        account.links[link.name] += int(np.count_nonzero(part.kept))
        if unstated is not None and unstated.any():
            account.unstated[link.name] += int(np.count_nonzero(unstated[rows] & part.kept))
    rows = np.flatnonzero(sieve.kept)
    kept = {"time": records.time[rows], "link": np.array(names, dtype=str).take(codes[rows])}
    if late.any():
        kept["time"] = kept["time"] + late.take(codes[rows])
    echo = {name: _possible(name, values[name][rows]) for name in ECHO if name in values}
    return kept | _in_file_order(links, rows, len(codes)) | echo | {"row": rows}


def _possible(name: str, values: np.ndarray) -> np.ndarray:
    """An echo's property, with NaN for a fill. That costs the row nothing else."""
    least, most = _ECHO_BOUNDS[name]
    return np.where((values > least) & (values < most) & (values != -9.99), values, np.nan)


def _in_file_order(
    links: list[tuple[np.ndarray, Columns]], kept: np.ndarray, count: int
) -> Columns:
    """The `kept` rows of `count`, from each link's rows and columns."""
    names, places = (*LOCATED, VELOCITY, ERROR), np.full(count, len(kept))
    places[kept] = np.arange(len(kept))
    columns = {name: np.empty(len(kept) + 1) for name in names}  # Dropped rows go to the last.
    for rows, own in links:
        place = places.take(rows)
        for name, column in columns.items():
            column[place] = own[name]
    return {name: column[:-1] for name, column in columns.items()}


def _screen_link(
    own: Columns, link: KnownLink, records: Records, sieve: _Sieve, account: Account, cuts: bool
) -> None:
    """Turn one link's columns into located ones, in place."""
    settings, scale = link.settings, 1.0
    if records.in_hertz:
        if settings.frequency_mhz is None or records.located:
            raise TomoError(
                f"{records.source}: Doppler shifts in Hz need ranges and angles, and "
                f"frequency_mhz in [links.{link.name}]. Otherwise give velocities in m/s."
            )
        scale = SPEED_OF_LIGHT / (2e6 * settings.frequency_mhz)
    if records.located:
        _check_located(own, link, records, sieve, account, cuts)
    else:
        scale = scale * _locate(own, link, sieve, cuts)
    own[VELOCITY] *= scale * settings.doppler_sign
    own[ERROR] *= scale
    if cuts and settings.max_speed is not None:
        sieve.drop(np.abs(own[VELOCITY]) > settings.max_speed, SPEED)
    for reason, advice in _ADVICE.items():
        if sieve.dropped[reason] > max(sieve.kept.sum() / 2, 2):
            account.warn_once(
                (reason, link.name),
                f"{records.source}: many rows of the link {link.name!r} are dropped ({reason}). "
                f"{advice}.",
            )


def _locate(own: Columns, link: KnownLink, sieve: _Sieve, cuts: bool) -> np.ndarray:
    """Add the located columns, and return the factor from stored to true velocity."""
    settings = link.settings
    assert link.transmitter is not None and link.receiver is not None
    azimuth, zenith = geometry.true_angles(settings, own["azimuth_deg"], own["zenith_deg"])
    if cuts:
        sieve.drop(zenith > (settings.max_zenith_deg or DEFAULT_MAX_ZENITH_DEG), ZENITH)
    # A monostatic radar's own software has already chosen among the folds.
    prf = settings.prf_hz if link.transmitter != link.receiver else None
    measured = (own["range_km"] + settings.range_offset_km, azimuth, zenith)
    *located, factor = geometry.locate(link.transmitter, link.receiver, prf, measured)
    own.update(zip(LOCATED, located, strict=True))
    low, high = np.divide(METEOR_LAYER, 1e3) if prf else _PLAUSIBLE_KM
    sieve.drop(~((own["altitude_km"] >= low) & (own["altitude_km"] <= high)), OFF_LAYER)
    return factor


def _check_located(
    own: Columns, link: KnownLink, records: Records, sieve: _Sieve, account: Account, cuts: bool
) -> None:
    settings = link.settings
    east, north, up = (own[name].clip(-2, 2) for name in SIGHT)
    level = np.sqrt(east**2 + north**2)
    sieve.drop(np.abs(np.sqrt(level**2 + up**2) - 1) > 0.02, NOT_UNIT)
    turned = settings.azimuth_offset_deg or settings.tilt_east_deg or settings.tilt_north_deg
    if turned or settings.range_offset_km or settings.azimuth_convention != "north-clockwise":
        account.warn_once(
            ("located", link.name),
            f"{records.source} is already located, so the range and pointing corrections of the "
            f"link {link.name!r} are not applied to it.",
        )
    if not cuts or settings.max_zenith_deg is None:
        return
    if link.receiver is not None:
        zenith = geometry.zenith_at(link.receiver, [own[name] for name in POSITION])
    else:
        zenith = own.get("zenith_deg", np.degrees(np.arctan2(level, np.abs(up))))
    sieve.drop(zenith > settings.max_zenith_deg + 1e-6, ZENITH)
