"""The computations behind the paper's figures and claims. Each is independent of the others."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ... import models
from ..branch import branch
from ..map import map as map_
from ..simulate import simulate
from ..steady import steady, steady_states

# The three answers to the paper's question.
ANSWERS: dict[str, dict[str, Any]] = {
    "published": {"scheme": "published", "domain": 5},
    "converged": {"domain": 5},
    "untruncated": {},
}
# What Figs. 5, 7 and 8 vary. The rest keeps the toggle's values: f = 0.5, m = 0.35, β = 2.4.
FAMILIES: dict[int, tuple[str, tuple[float, ...]]] = {
    5: ("f", (0.25, 0.4, 0.5)),
    7: ("m", (0.29, 0.35, 0.38)),
    8: ("beta", (2.3, 2.4, 2.5)),
}
BETAS = 2.2, 2.3, 2.4
TIMES = 0, 0.5, 1, 2, 6
# The paper does not list Fig. 4's values of IPTG or all of its f. These include Fig. 3's.
IPTGS, FRACTIONS = (60e-6, 100e-6, 165e-6), (0.5, 0.4, 0.25)
DOMAINS = 4, 5, 7, 10, 15
BELOW_ONE, THREE_STATES, STEP = 0.5e-6, 10e-6, 1e-6


class Key(NamedTuple):
    """A study, one of ANSWERS or "homogeneous" or a λ, and how the toggle's parameters differ."""

    study: str
    answer: str
    changes: tuple[tuple[str, float], ...]

    @property
    def name(self) -> str:
        return "_".join([self.study, self.answer, *(f"{k}={v:g}" for k, v in self.changes)])


def key(study: str, answer: str, **values: float) -> Key:
    usual = models.toggle().parameters
    return Key(study, answer, tuple(sorted((k, v) for k, v in values.items() if v != usual[k])))


def needs(figure: int) -> list[Key]:
    """Figures 9 and 10 are not the paper's: they show how the window depends on λ and on f."""
    if figure in FAMILIES:
        name, values = FAMILIES[figure]
        return [key("diagram", answer, **{name: v}) for answer in ANSWERS for v in values]
    return {
        2: [key("diagram", "homogeneous", beta=beta) for beta in BETAS],
        3: [key(study, a, iptg=IPTGS[-1], m=2) for a in ANSWERS for study in ("time", "steady")],
        4: [
            *(key("steady", "converged", iptg=i, m=2, f=f) for i in IPTGS for f in FRACTIONS),
            *(key("steady", a, iptg=IPTGS[-1], m=2, f=f) for a in ANSWERS for f in (0.5, 0.25)),
        ],
        6: [key("step", "converged")],
        9: [key("diagram", a, f=0.25) for a in (*map(domain_answer, DOMAINS), "untruncated")],
        10: [key("map", "converged")],
    }[figure]


def domain_answer(domain: float) -> str:
    return "converged" if domain == 5 else f"domain{domain:g}"


def compute(run: Key, folder: Path, **options: Any) -> Any:
    """Collective."""
    if run.answer == "homogeneous":
        options["method"] = "homogeneous"
    else:
        options |= ANSWERS.get(run.answer, {"domain": run.answer.removeprefix("domain")})
    if run.study == "diagram" and not run.changes:
        options["at"] = BELOW_ONE, THREE_STATES
    return _STUDIES[run.study](models.toggle(**dict(run.changes)), out=folder / run.name, **options)


def _step(model: Any, out: Path, **options: Any) -> list[Any]:
    """The paper's test of stability: each state, followed after a small step in IPTG."""
    states = steady_states(model.set(iptg=THREE_STATES), out=out / "states", **options)
    stepped = model.set(iptg=THREE_STATES + STEP)
    return [
        (state, simulate(stepped, 100, start=state, out=out / f"from_{number}", **options))
        for number, state in enumerate(states, 1)
    ]


_STUDIES: dict[str, Callable[..., Any]] = {
    "diagram": partial(branch, parameter="iptg", range=(0, 70e-6)),
    "map": partial(map_, parameter="iptg", range=(0, 70e-6), across="f", across_range=(0.2, 0.5)),
    "time": partial(simulate, until=TIMES[-1], start={"x": 5, "y": 5}, spread=0.25, at=TIMES),
    "steady": steady,
    "step": _step,
}
