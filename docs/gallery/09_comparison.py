# Comparing two instruments
# The [wind profiles](profiles.md) against a simulated MF radar that reads low, the more so the
# higher up. See [Comparing instruments](../comparison.md).

import numpy as np
import xarray as xr

from tomo import analysis

meteor = xr.load_dataset("profiles.nc")[["u", "v"]]
noise = np.random.default_rng(0).normal(0, 4, meteor.u.shape)
mf = meteor / (1 + 0.03 * (meteor.altitude.values - 76)) + noise

analysis.plot(analysis.compare(meteor, mf, days=1)).savefig("comparison.png")
