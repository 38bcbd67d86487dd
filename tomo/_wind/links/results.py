"""What a faulty link changes in a step's result."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tomo._domain.steps import Observations
from tomo._wind.methods.method import LinkHealth, StepResult


def covering(chosen: StepResult, rival: StepResult) -> StepResult:
    """The chosen side's winds, with errors that allow for the rival side being right instead.

    With even odds the mean square error is (e₁² + e₂² + (x₁ − x₂)²) / 2. It is never put below e₁².
    """
    if chosen.wind is None or chosen.error is None or rival.wind is None or rival.error is None:
        return chosen
    mixed = (chosen.error**2 + rival.error**2 + (chosen.wind - rival.wind) ** 2) / 2
    error = np.where(mixed > chosen.error**2, np.sqrt(mixed), chosen.error)
    resolved = chosen.resolved
    if resolved is not None:
        resolved = np.clip(1 - (1 - resolved) * (error / chosen.error) ** 2, 0, 1)
    return replace(chosen, error=error, resolved=resolved)


def with_left_out(result: StepResult, given: Observations, used: Observations) -> StepResult:
    """A link that was left out of the whole step has its count, and no bias or spread."""
    present = set(used.link_name)
    left_out = {
        name: LinkHealth(count, np.nan, np.nan, 0)
        for name, count in Counter(given.link_name).items()
        if name not in present
    }
    return replace(result, links={**result.links, **left_out})
