# Trend beside a solar cycle
# A simulated series with a trend of 0.3 a year and a response to the Sun.
# See [Trends](../trends.md).

import numpy as np
import xarray as xr

import tomo

years = np.arange(1994, 2026)
proxies = xr.Dataset({"solar": ("year", np.sin(0.57 * years))}, {"year": years})
noise = np.random.default_rng(0).normal(size=years.size)
rate = 70 + 0.3 * (years - 1994) + 4 * proxies.solar + noise

tomo.pmse.plot(tomo.trend(rate.rename("occurrence"), proxies)).savefig("trend.png")
