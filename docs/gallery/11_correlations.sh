# Correlation functions
# What pairs of the [profiles'](profiles.md) detections say of the wind's correlations.
# See [Momentum flux, correlations and temperature](../statistics.md).

tomo correlations days.csv --config run.toml --no-prior --figure correlations.png
