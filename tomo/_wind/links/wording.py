"""Faults in words, and the run-file lines that would mend them."""

import math
from datetime import UTC, datetime

from tomo._config import Config
from tomo._config.network import Link
from tomo._config.toml_text import toml_key, toml_value
from tomo._wind.links.causes import Cause
from tomo._wind.links.faults import Fault

_COMPASS = ("north", "east", "south", "west")


def period_words(start: float, end: float) -> str:
    """Such as "from 2020-01-15 06:00 UTC on". Nothing if both ends are open."""
    first, last = (
        f"{datetime.fromtimestamp(round(t), UTC):%Y-%m-%d %H:%M}" if math.isfinite(t) else ""
        for t in (start, end)
    )
    if first and last:
        return f"from {first} to {last} UTC"
    return f"from {first} UTC on" if first else f"until {last} UTC" if last else ""


def cause_words(fault: Fault) -> str:
    """What seems to be wrong with the link, and when."""
    cause = fault.cause
    if cause.kind == "sign":
        words = "its velocities have the opposite sign to those of the other links"
    elif cause.kind == "clock":
        words = f"its clock is {abs(cause.hours)} h {'behind' if cause.hours > 0 else 'ahead'}"
    elif cause.kind == "azimuth":
        turn = (
            f"turned by about {min(cause.origin, 360 - cause.origin)}°"
            if cause.sense > 0
            else "mirrored"
        )
        words = f"its azimuths are {turn}"
    else:
        words = "its winds are unlike those of the other links"
    return f"{words} {period_words(fault.start, fault.end)}".strip()


def verdict_words(fault: Fault, rows: int | None = None) -> str:
    """What was found, and what the run does about it. `rows` is the number that it concerns."""
    its = "Its detections" if rows is None else f"Its {rows:,} detections"
    then = "" if fault.lasting else " of that time"
    if not fault.rivals:
        found = f"Link {fault.link} is contradicted by the other links: {cause_words(fault)}."
        return f"{found} {its}{then} are left out."
    rivals = " and ".join(fault.rivals)
    return (
        f"Link {fault.link} disagrees with {rivals}, and either could be at fault. If it is "
        f"{fault.link}, {cause_words(fault)}. {its}{then} are left out, and the errors are "
        "widened to cover the winds of both sides."
    )


def remedy_words(fault: Fault, config: Config) -> str:
    """What the user can do."""
    if fault.cause.kind == "unknown":
        return (
            "No change of sign, azimuth convention or clock mends it. Check its stations, units "
            "and dates, and run tomo qc. To keep it, set check_links = false in [retrieval]."
        )
    choices = [
        (fault.link, fault.cause),
        *((name, fault.cause.of_rival()) for name in fault.rivals),
    ]
    first, *others = (_setting_words(name, cause, config) for name, cause in choices)
    settings = first + (f", or else {' and '.join(others)}" if others else "")
    if fault.lasting:
        return f"To mend it, set {settings} of the run file.{_caveat(fault, config)}"
    return f"To mend it, correct those files, or retrieve that time apart with {settings}."


def mending_settings(link: Link, cause: Cause) -> dict[str, object]:
    """Keys for the link's table. They take in what it already corrects."""
    if cause.kind == "sign":
        return {"doppler_sign": -link.doppler_sign}
    if cause.kind == "clock":
        return {"clock_offset_h": link.clock_offset_h + cause.hours}
    if cause.kind != "azimuth":
        return {}
    if cause.origin % 90:
        return {"azimuth_offset_deg": (link.azimuth_offset_deg + cause.origin + 180) % 360 - 180}
    zero, sense = link.azimuth_convention.split("-")
    zero = _COMPASS[(cause.sense * _COMPASS.index(zero) + cause.origin // 90) % 4]
    sense = "clockwise" if (sense == "clockwise") == (cause.sense > 0) else "anticlockwise"
    settings: dict[str, object] = {"azimuth_convention": f"{zero}-{sense}"}
    if cause.sense < 0 and link.azimuth_offset_deg:
        settings["azimuth_offset_deg"] = -link.azimuth_offset_deg
    return settings


def _setting_words(name: str, cause: Cause, config: Config) -> str:
    settings = mending_settings(config.links.get(name, Link()), cause)
    lines = " and ".join(f"{key} = {toml_value(value)}" for key, value in settings.items())
    return f"{lines} in [links.{toml_key(name)}]"


def _caveat(fault: Fault, config: Config) -> str:
    link = config.links.get(fault.link, Link())
    if fault.cause.kind == "azimuth" and not link.receiver:
        return " Rows that come already located must be located again."
    if fault.cause.origin % 90:
        return " Then tomo qc finds the angle more closely."
    if fault.cause.kind == "sign" and link.receiver and link.receiver == link.transmitter:
        return " Azimuths that are 180° off would look the same."
    return ""
