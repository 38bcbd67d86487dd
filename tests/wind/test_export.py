"""The wind solver's programs lower for CUDA with no host callback. They are not run there."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.wind.cases import scatter
from tomo._domain.steps import observations_of
from tomo._wind.methods.prior import sample_of
from tomo.retrieval._wind import learn, posterior, tiles
from tomo.retrieval._wind.blocks import draw_blocks
from tomo.retrieval._wind.bundle import Bundle
from tomo.retrieval._wind.parameters import GROUPS, Prior
from tomo.retrieval._wind.readout import Nodes, Periods
from tomo.retrieval._wind.solve import solve_window
from tomo.retrieval._wind.window import arrange

PRIOR = Prior(1.2, 0.37, 90.0)
NODES = Nodes(np.full(3, 1.2), np.full(3, 0.37), np.array([88.0, 90.0]))
HOUR, BATCH = Periods(3600.0, np.zeros(1)), Periods(600.0, np.array([-600.0, 0, 600]))
SAMPLE = sample_of(observations_of(scatter(200)), 1579048200.0, ("a", "b"))
WINDOW = arrange(PRIOR, *SAMPLE)[0]
FULL = PRIOR.with_groups(*GROUPS)
SLABS = arrange(FULL, *SAMPLE)[0]


def solve(prior, window, nodes, periods, threshold, precise):
    bundles = Bundle.of((prior, nodes)), Bundle.of((window, periods, threshold), jnp)
    return solve_window.__wrapped__(*bundles, precise).opened()


def on_demand(window):
    prior = PRIOR if window.runs else FULL
    step = prior, window, posterior.precise_fit(prior, window, 4.0)
    return (
        posterior.gain(*step, SAMPLE.soundings, 3600.0),
        posterior.posterior_covariance(*step, SAMPLE.soundings, 3600.0),
        posterior.predict(*step, SAMPLE.soundings, True),
        posterior.estimates(*step, NODES, 3600.0, window.velocity[None]),
        posterior.samples(*step, NODES, 3600.0, jax.random.key(0), 2),
    )


def in_tiles(prior, stored, blocks):
    effort = tiles.Effort(kept=8, iterations=18, precise=False, stored=stored)
    return tiles.solve_tiles.__wrapped__(prior, blocks, NODES, BATCH, 4.0, effort)


def learning(prior, blocks):
    free = {name: True for name in learn.LEARNED if getattr(prior, name) is not None}
    search = learn._Search(prior, free, 10.0, 5.0, 4.0)
    return learn.optimise(search, jax.tree.map(lambda part: part[None], blocks))


@pytest.mark.parametrize(
    ("program", "argument"),
    [
        (lambda window: solve(PRIOR, window, NODES, HOUR, 4.0, False), WINDOW),
        (lambda window: solve(PRIOR, window, NODES, HOUR, 4.0, True), WINDOW),
        (lambda window: solve(FULL, window, NODES, BATCH, 4.0, False), SLABS),
        (on_demand, SLABS),
        (partial(in_tiles, FULL, True), draw_blocks([SAMPLE], 4)),
        (partial(in_tiles, PRIOR, False), draw_blocks([SAMPLE], 4)),
        (partial(learning, PRIOR), draw_blocks([SAMPLE], 2)),
        (partial(learning, FULL), draw_blocks([SAMPLE], 2)),
    ],
    ids=[
        "fast",
        "precise",
        "waves",
        "on demand",
        "tiles",
        "plain tiles",
        "learning",
        "learn waves",
    ],
)
def test_lowers_for_cuda(x64, program, argument, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    text = jax.export.export(jax.jit(program), platforms=["cuda"])(argument).mlir_module()
    assert "cusolver" in text
    assert "callback" not in text and "lapack" not in text


@pytest.mark.slow
def test_the_kernels_for_a_gpu_give_the_same_field_here(x64, monkeypatch):
    def field():
        return jax.jit(lambda window: solve(FULL, window, NODES, BATCH, 4.0, True))(SLABS)[0]

    here = field()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(field(), here, atol=1e-8)
