# Network design
# CONDOR's predicted errors, and what the loss of each station would cost.
# See [Network design](../network-design.md).

tomo design --network condor --rate 400 --out design.nc --figure design.png
