# Divergence, vorticity and vortices
# A body force leaves two vortices that turn in opposite senses. The search marks them, here in
# the true wind of a simulated sky. That has no errors, so weak waves are listed too.
# See [Cuts, waves and vortices](../waves.md#vortices-and-body-forces).

import tomo
from tomo import analysis

winds = tomo.simulate("run.toml", hours=4, vortex={"size_km": 200}).truth
events = analysis.find_vortices(winds)
print(events[["kind", "altitude_km", "size_km", "speed", "direction_deg"]].round())
analysis.plot(analysis.kinematics(winds), vortices=events).savefig("vorticity.png")
