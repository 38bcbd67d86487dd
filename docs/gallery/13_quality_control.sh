# Quality control
# Each link's sky map, heights and residuals. This run file reverses one link's velocities, and the
# check names it. See [Check the radars](../quality-control.md#range-and-pointing).

cat > faulty.toml <<END
network = "nordic"
links.KIR.doppler_sign = -1
prior.learn = false
END

tomo qc sky/detections.csv --config faulty.toml --figure qc.png
