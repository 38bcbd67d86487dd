"""How `0.1.0.zip` was made: small outputs of every kind, from simulated data.

Run it with that release on the path, in an empty folder: `python make.py ARCHIVE`. Never make an
archive again with later code. Add one for each release instead.
"""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tomo._cli import run

RUN_FILE = """network = "nordic"
[grid]
latitude = [67.5, 70, 0.5]
longitude = [19, 26, 1]
altitude_km = [88, 92, 4]
[design]
draws = 1
starts = 1
map_size = 3
"""
SITE = "--latitude 18.3 --longitude -66.8"
DAY = f"{SITE} --date 2016-08-29 --altitude 80 85 90"
FIRST = "sky/detections/2020-01-15.csv"
COMMANDS = f"""
simulate --config run.toml --start 2020-01-15T20:30 --hours 5 --rate 120 --daily --out sky
init {FIRST} --config run.toml --out init.toml
retrieve {FIRST} --config run.toml --out winds.zarr
retrieve {FIRST} --config voxel.toml --out voxel.nc
retrieve {FIRST} --config fixed.toml --out winds.nc
profile {FIRST} --config run.toml --out profiles.nc
profile {FIRST} --config run.toml --out profiles.csv
profile {FIRST} --config run.toml --gradients --out gradients.nc
qc {FIRST} --config fixed.toml --out qc.nc
validate {FIRST} --config fixed.toml --out validation.nc
design --config fixed.toml --rate 100 --add 1 --out design.nc --run-file design.toml
keogram winds.nc --altitude 88 --longitude 22 --min-response 0 --out keogram.nc
spectra winds.nc --altitude 88 --min-response 0 --out spectra.nc
retrieve sky/detections/2020-01-16.csv --config _fine.toml --out _fine.nc
kinematics _fine.nc --min-response 0 --out kinematics.nc --vortices vortices.csv
tides _meteor.csv --out tides.nc
tides _meteor.csv --days 4 --out daily_tides.nc
compare _meteor.csv _mf.csv --out comparison.nc
merge _meteor.csv _mf.csv --altitude 80 92 --out merged.nc --factors-out factors.nc
trend _rates.csv --out trend.nc --table trend.csv
pmse simulate --start 2015 --end 2021 --out _record.nc
pmse climatology _record.nc --months 7 --out climatology.nc --table climatology.csv
pmse trends climatology.nc --out pmse_trends.nc --table pmse_trends.csv
pmse simulate --start 2015 --end 2015 --density --out _density.nc
pmse detect record.nc --out echoes.nc
pmse layers density.nc --out layers.nc --table layers.csv
dregion simulate {DAY} --step-minutes 10 --out day.nc
dregion asymmetry day.nc --altitude 85 --window 3 --test noise --out asymmetry.nc
dregion asymmetry day.nc --altitude 85 --window 3 --test noise --out asymmetry.csv
dregion compare day.nc --model own=day.nc --altitude 85 --window 3 --out models.nc
dregion retrieve day.nc --altitude 80 85 90 --out chemistry.nc
dregion smoke {DAY} --noise-floor 1e7 --out smoke.nc
dregion calibrate _power.csv --plasma-line _lines.csv --frequency-mhz 430 {SITE} --out calibrated.nc
"""


def write_inputs():
    """Those whose names start with _ are not kept."""
    Path("run.toml").write_text(RUN_FILE)
    Path("fixed.toml").write_text(RUN_FILE + "[prior]\nlearn = false\n")
    Path("_fine.toml").write_text(RUN_FILE.replace("0.5]", "0.25]") + "[prior]\nlearn = false\n")
    Path("voxel.toml").write_text(RUN_FILE + '[retrieval]\nmethod = "voxel"\n')
    random = np.random.default_rng(0)
    hours, heights = (a.ravel() for a in np.meshgrid(np.arange(24 * 6), [80, 84, 88, 92]))
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h")
    for name, size in (("_meteor.csv", 30), ("_mf.csv", 20)):
        u, v = size * np.cos([hours / 1.91, hours / 1.91 + 1.6]) + random.normal(0, 3, hours.size)
        pd.DataFrame({"time": time, "altitude_km": heights, "u": u, "v": v}).to_csv(
            name, index=False
        )
    rates = {"year": np.arange(2000, 2020), "rate": 0.3 * np.arange(20) + random.normal(50, 1, 20)}
    pd.DataFrame(rates).to_csv("_rates.csv", index=False)
    seconds, ranges = (a.ravel() for a in np.meshgrid(np.arange(0, 400, 20), np.arange(70, 140, 5)))
    time = pd.Timestamp("2016-08-29T16") + pd.to_timedelta(seconds, "s")
    power = 1 + 1e4 * np.exp((ranges - 130) / 20) / ranges**2 + random.normal(0, 1e-3, ranges.size)
    profiles = pd.DataFrame({"time": time, "range_km": ranges, "power": power, "noise": 1.0})
    profiles.to_csv("_power.csv", index=False)
    lines = profiles[ranges == 130][["time", "range_km"]].assign(frequency_mhz=4.0)
    lines.to_csv("_lines.csv", index=False)


def main():
    write_inputs()
    for command in COMMANDS.strip().splitlines():
        out = command.split("--out ")[1].split()[0]
        if not Path(out).exists() and run(command.split()):
            print("FAILED", command)
        if out in ("_record.nc", "_density.nc"):  # Whole summers are too large to keep.
            with xr.open_dataset(out) as record:
                record.sel(time=slice("2015-07-01", None)).head(time=60).to_netcdf(out[1:])
    with zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for path in sorted(Path().rglob("[!_]*")):
            if path.is_file():
                archive.write(path)


if __name__ == "__main__":
    main()
