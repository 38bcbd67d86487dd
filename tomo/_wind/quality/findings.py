"""The quality control's results in words, and as run-file lines."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tomo._config import Config
from tomo._config.network import Link
from tomo._config.toml_text import toml_key, toml_value
from tomo._wind.links.faults import Fault
from tomo._wind.links.wording import cause_words, mending_settings
from tomo._wind.quality.corrections import SMALLEST
from tomo._wind.quality.network import CORRECTIONS

_WORDS = ("range offset", "azimuth offset", "eastward tilt", "northward tilt")
_UNITS = (" km", "°", "°", "°")
_SUSPECT = 2.5
"""Standard errors."""
_BRAGG_MISS_KM = 5.0
_POOR_CORRELATION = 0.25


def with_findings(
    report: xr.Dataset,
    faults: Sequence[Fault],
    found: np.ndarray,
    agreement: np.ndarray,
    config: Config,
) -> xr.Dataset:
    """Add `alarm`, and the attributes `findings`, `notes` and `run_file_lines`.

    `faults` are those of the link check. `found` marks the significant corrections on top of
    them, and `agreement` is the correlation after both.
    """
    findings: list[str] = []
    notes, tables, alarms = _limits(report), [], []
    for number, name in enumerate(report["link"].values):
        link, present = report.isel(link=number), config.links.get(name, Link())
        problems: list[str] = []
        lines: dict[str, str] = {}
        for fault in (fault for fault in faults if fault.link == name):
            problems.append(cause_words(fault))
            if fault.lasting:
                mended = mending_settings(present, fault.cause)
                present = present.model_copy(update=mended)
                lines |= {key: toml_value(value) for key, value in mended.items()}
            if fault.rivals and report.sizes["link"] > 2:
                notes.append(f"{name}: the fault could as well lie with {', '.join(fault.rivals)}.")
        for kind, key in enumerate(CORRECTIONS):
            value, error = float(link[key]), float(link[f"{key}_error"])
            words = f"{_WORDS[kind]} {value:+.2f} ± {error:.2f}{_UNITS[kind]}"
            if found[number, kind]:
                problems.append(words)
                lines[key] = f"{getattr(present, key) + value:.2f}  # ± {error:.2f}"
            elif abs(value) >= max(_SUSPECT * error, SMALLEST[kind]):
                notes.append(f"{name}: {words} may be chance. More data would tell.")
        if link["bragg_miss"] > _BRAGG_MISS_KM:
            problems.append(
                f"its lines of sight miss its stations by {float(link['bragg_miss']):.0f} km; "
                "check their positions and the table's los columns"
            )
        if agreement[number] < min(_POOR_CORRELATION, np.max(np.nan_to_num(agreement)) / 2):
            problems.append(
                f"its velocities correlate only {agreement[number]:.2f} with the other links; "
                "unless it is far from them, check its clock and its azimuth convention"
            )
        findings += [f"{name}: {problem}." for problem in problems]
        alarms.append(bool(problems))
        if lines:
            settings = "".join(f"{key} = {text}\n" for key, text in lines.items())
            tables.append(f"[links.{toml_key(name)}]\n{settings}")
    if (tables or faults) and len(alarms) == 2:
        notes.append(
            "With two links, the opposite correction of the other would fit about as well."
        )
    return report.assign(alarm=("link", alarms)).assign_attrs(
        findings="\n".join(findings), notes="\n".join(notes), run_file_lines="\n".join(tables)
    )


def _limits(report: xr.Dataset) -> list[str]:
    if report.sizes["link"] == 1:
        return ["There is only one link. Range, pointing and sign need another to compare with."]
    if unplaced := list(report["link"].values[report["bragg_miss"].isnull()]):
        return [
            f"Range and pointing are not checked for {', '.join(unplaced)}: give their stations."
        ]
    return []
