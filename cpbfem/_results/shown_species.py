"""Which of many species a figure shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .state import State


def shown(states: Sequence[State], most: int = 3) -> list[str]:
    """The species that vary most, each in a way that those chosen before it do not tell.

    That is a pivoted Cholesky factorisation of their relative covariance, over states and cells.
    """
    names = list(states[0].mean)
    if len(names) <= most:
        return names
    means = np.nan_to_num([state.means for state in states], posinf=0)
    scale = np.where(means.any(axis=0), means.max(axis=0), np.inf)
    within = [state.distribution.covariance for state in states if state.distribution]
    covariance = np.cov(means.T, bias=True) + np.sum(within, axis=0) / max(len(within), 1)
    left, chosen = np.nan_to_num(covariance / np.outer(scale, scale), posinf=0), list[int]()
    left += np.diag(np.geomspace(2e-9, 1e-9, len(names)))  # of equals, the first in the model
    for _ in range(most):
        chosen.append(
            i := int(np.where(np.isin(range(len(names)), chosen), -1, left.diagonal()).argmax())
        )
        left = left - np.outer(left[i], left[i]) / left[i, i]
    return [names[i] for i in sorted(chosen)]
