# Momentum flux
# Wind variances and stresses from the detections of the [wind profiles](profiles.md).
# See [Momentum flux, correlations and temperature](../statistics.md#momentum-flux).

tomo flux days.csv --config run.toml --figure flux.png
