# Wind maps
# The tutorial's wind at two heights. The tide turns it between them.
# See [Maps and reports](../maps.md).

import tomo

figure = tomo.plot_winds("winds.nc", altitude=[86, 94], variable="speed")
figure.savefig("wind_maps.png")
