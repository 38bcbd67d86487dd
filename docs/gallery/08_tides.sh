# Tides
# The mean wind and the 24, 12 and 8 h tides of the [wind profiles](profiles.md), which were
# simulated with amplitudes of 12, 30 and 5 m/s at 90 km. See [Tides](../tides.md).

tomo tides profiles.nc --figure tides.png
