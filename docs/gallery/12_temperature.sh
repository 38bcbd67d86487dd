# Temperature
# From the decay times that were added to the [profiles'](profiles.md) detections.
# See [Momentum flux, correlations and temperature](../statistics.md#temperature).

tomo temperature days.csv --config run.toml --gradient 0 --figure temperature.png
