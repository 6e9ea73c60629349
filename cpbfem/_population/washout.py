"""Cultures without cells. They are solved with a trace of cells, whose growth rate decides."""

from dataclasses import replace

import numpy as np

from .._results import State

WASHOUT = "A culture that starts with few cells dies out."
UNLISTED = (
    "a culture that starts with few cells dies out, going by the ODE model. That state is not "
    "listed, as its last cells reach no steady distribution."
)
_TRACE = 1e-3  # of its scale: a medium below this is what the trace has made


def emptied(state: State) -> State:
    """With the number zero. Its means and distribution stay those of the last few cells."""
    scales, medium = state.run.settings["scales"], state.medium or {}
    medium = {name: value * (value > _TRACE * scales[name]) for name, value in medium.items()}
    levels = tuple(state.solved_levels.tolist())
    return replace(state, number=0.0, medium=medium or None, last_cells=levels)


def washed_out(state: State, trace: float) -> State:
    """Of a state whose number was held at a trace, which changes at the growth rate."""
    state, growth = emptied(replace(state, number=trace)), state.growth_rate
    if state.sensitivity:
        state.sensitivity["number"] = dict.fromkeys(next(iter(state.sensitivity.values())), 0.0)
    if state.eigenvalues is None:
        return state
    values = np.sort_complex([*state.eigenvalues, growth])[::-1]
    state = replace(state, eigenvalues=tuple(values.tolist()), stable=state.stable and growth < 0)
    if not state.stable or -growth * (state.relaxation_time or 0) < 1:
        time = -1 / growth if state.stable else None
        return replace(state, relaxation_time=time, relaxation_error=None, relaxation_is_bound=None)
    return state


def is_washed_out(state: State) -> bool:
    """Whether it is a steady state without cells, which a few could not invade."""
    return state.last_cells is not None and state.growth_rate < 0 and state.parameter_error is None
