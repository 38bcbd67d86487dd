# Wind profiles
# The classical all-sky fit, over four simulated days. The phase of the 12 h tide descends.
# See [Wind profiles](../profiles.md).

import numpy as np

import tomo

sky = tomo.simulate(hours=96, rate=300)
profiles = tomo.profile(sky.detections).sel(altitude=slice(78, 102))
tomo.analysis.plot(tomo.analysis.altitude_time(profiles)).savefig("profiles.png")

# For the examples that follow. Trails decay faster with height, here by a factor e in 6 km.
profiles.to_netcdf("profiles.nc", encoding={"time": {"units": "minutes since 2020-01-15"}})
decay = 0.08 * np.exp((90 - sky.detections.true_altitude_km.values) / 6)
sky.table.assign(decay_time_s=decay).to_csv("days.csv", index=False)
