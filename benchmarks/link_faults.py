"""Quality control of a simulated day: with three planted faults, and with none.

python -m benchmarks.link_faults [nordic] [condor]
"""

import sys

import numpy as np

import tomo
from benchmarks._measure import report
from tomo._io.detections import locate_detections
from tomo._wind.quality.network import CORRECTIONS

FAULTS = ({"range_offset_km": 2.0}, {"azimuth_offset_deg": 3.0}, {"doppler_sign": -1})
LINKS = {"nordic": ("TRO", "KIR", "ALT"), "condor": ("ALO", "LCO", "SCO")}


def main(networks: list[str]) -> None:
    for network in networks or LINKS:
        plain, planted = (
            tomo.load_config(network=network),
            dict(zip(LINKS[network], FAULTS, strict=True)),
        )
        sky = tomo.simulate(tomo.load_config(plain, links=planted), hours=24, rate=1000, seed=1)
        print(f"\n{network}: planted {planted}")
        print(tomo.quality_control(locate_detections(sky.table, plain), plain).findings)
        clean = tomo.quality_control(sky.detections, plain)
        ratios = np.array([clean[name] / clean[f"{name}_error"] for name in CORRECTIONS])
        report("alarms without faults", int(clean["alarm"].sum()), at_most=0)
        report("RMS of estimate / error without faults", float(np.sqrt(np.mean(ratios**2))))


if __name__ == "__main__":
    main(sys.argv[1:])
