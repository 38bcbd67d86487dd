# Keogram
# The wind along one meridian against time, less the domain median.
# See [Cuts, waves and vortices](../waves.md).

tomo keogram winds.nc --altitude 90 --longitude 22.6 --anomaly --figure keogram.png
