"""The quality control's results in words, and as run-file lines."""

import numpy as np
import xarray as xr

from tomo._config import Config
from tomo._config.network import Link
from tomo._config.toml_text import toml_key
from tomo._wind.quality.faults import SMALLEST
from tomo._wind.quality.network import CORRECTIONS

_WORDS = ("range offset", "azimuth offset", "eastward tilt", "northward tilt")
_UNITS = (" km", "°", "°", "°")
_SUSPECT = 2.5
"""Standard errors."""
_BRAGG_MISS_KM = 5.0
_POOR_CORRELATION = 0.25


def with_findings(
    report: xr.Dataset, found: np.ndarray, agreement: np.ndarray, config: Config
) -> xr.Dataset:
    """Add `alarm`, and the attributes `findings`, `notes` and `run_file_lines`.

    `found` marks the significant corrections, and `agreement` is the correlation after them.
    """
    findings: list[str] = []
    notes, tables, alarms = _limits(report), [], []
    for number, name in enumerate(report["link"].values):
        link, present = report.isel(link=number), config.links.get(name, Link())
        problems, lines = [], []
        if link["doppler_sign"] < 0:
            problems.append("its velocities have the opposite sign to those of the other links")
            lines.append(f"doppler_sign = {-present.doppler_sign}")
        for kind, key in enumerate(CORRECTIONS):
            value, error = float(link[key]), float(link[f"{key}_error"])
            words = f"{_WORDS[kind]} {value:+.2f} ± {error:.2f}{_UNITS[kind]}"
            if found[number, kind]:
                problems.append(words)
                lines.append(f"{key} = {getattr(present, key) + value:.2f}  # ± {error:.2f}")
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
            tables.append("\n".join([f"[links.{toml_key(name)}]", *lines, ""]))
    if tables and len(alarms) == 2:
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
