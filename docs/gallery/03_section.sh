# Vertical section
# A cut from south to north through the tutorial's wind field. Gravity waves show as tilted bands.
# See [Cuts, waves and vortices](../waves.md#vertical-sections).

tomo section winds.nc --line 66.5 22.6 71 22.6 --time 2020-01-15T01:30 --anomaly \
    --figure section.png
