"""tomo bench"""

import time

from tomo._core.console import progress, say, say_table
from tomo._core.errors import TomoError

_LIMITS = (10, 200_000)


def bench(*, detections: int = 2000, repeats: int = 5) -> None:
    """Measure the wind solver on this hardware, with a simulated hour on 20 × 20 × 20 nodes.

    Example: tomo bench --detections 4000

    Parameters
    ----------
    detections
        Detections in the hour. As in a default run, those of its neighbours are used too.
    repeats
        Timed solves, of which the fastest counts.
    """
    if not _LIMITS[0] <= detections <= _LIMITS[1] or repeats < 1:
        raise TomoError(f"Give --detections {_LIMITS[0]} to {_LIMITS[1]:,}, and --repeats above 0.")

    import jax

    from tomo._wind.quality.timing import ALL_TERMS, product_gigaflops, standard_hour

    devices = jax.local_devices()
    say(
        f"JAX {jax.__version__} sees {len(devices)} × {devices[0].device_kind}. Timing one of them."
    )
    hour, times = standard_hour(detections, ALL_TERMS), []
    with progress("Solving", repeats + 1) as advance:
        for _ in range(repeats + 1):
            start = time.perf_counter()
            on_device = hour.solve().device_seconds
            times.append((time.perf_counter() - start, on_device))
            advance()
    best, on_device = min(times[1:])
    rows = [
        ("First step, with compilation or its cache", f"{times[0][0]:.2f} s"),
        (f"A step of {detections:,} detections, with errors and response", f"{best:.3f} s"),
        ("  on the device", f"{on_device:.3f} s"),
        ("  on the host", f"{(best - on_device) * 1e3:.1f} ms"),
        ("A year of such hours, without reading and writing", f"{best * 8766 / 60:,.0f} min"),
        ("Matrix product in float64", f"{product_gigaflops('float64'):,.0f} GFlop/s"),
        ("Matrix product in float32", f"{product_gigaflops('float32'):,.0f} GFlop/s"),
    ]
    say_table(("Measure", "Result"), rows)
