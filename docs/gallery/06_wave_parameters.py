# Wave parameters
# Two plane waves are planted in noise, 200 and 350 km long, and found again. The warning comes
# because this field was not retrieved.
# See [Cuts, waves and vortices](../waves.md#wave-parameters).

import numpy as np
import xarray as xr

from tomo import analysis

axes = {"time": xr.date_range("2020-01-01", periods=16, freq="30min"), "altitude": range(84, 97, 2)}
grid = xr.Dataset(coords=axes | {"latitude": np.arange(-8, 8) / 4, "longitude": np.arange(16) / 4})
hours = (grid.time - grid.time[0]) / np.timedelta64(1, "h")
x, y, z = 112.9 * grid.longitude, 112.1 * grid.latitude, grid.altitude
u = 15 * np.cos(2 * np.pi * (hours / 2 + z / 20 + 0 * y - x / 200))
v = 10 * np.cos(2 * np.pi * (hours / 4 + z / 15 + y / 350 + 0 * x))
noise = np.random.default_rng(0).normal(0, 5, (2, *u.shape))

waves = analysis.find_waves(grid.assign(u=u + noise[0], v=v + noise[1]))
analysis.plot(waves).savefig("wave_parameters.png")
