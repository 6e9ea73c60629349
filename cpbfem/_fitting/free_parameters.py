"""What is fitted, and the coordinates θ in which the optimiser moves it.

They are logarithms, so that steps are relative and no parameter leaves its range. Each is the
logarithm of something that acts linearly near the end of that range.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._errors import InputError
from .._model import CellModel, tidy
from .._settings import number, positive, several
from .background import Background

MOST_FREE = 30
_MOST_NOISE = 3  # a factor of 20
_FIRST_NOISE = 0.2
_UNCHANGED = {"scale": 1, "noise": 0}
_NUDGE = 0.1  # of its scale: where a parameter starts if its guess is at the end of its range


@dataclass(frozen=True)
class Free:
    """A parameter that keeps its sign."""

    name: str
    guess: float
    sign: float = 1
    may_vanish: bool = False  # whether θ = −∞ is an ordinary value, as m = 0 is

    def value(self, theta: float) -> float:
        return float(self.sign * np.exp(theta))

    def coordinate(self, value: float) -> float:
        return float(np.log(abs(value)))

    def slope(self, theta: float) -> float:
        return (self.value(theta + 1e-6) - self.value(theta - 1e-6)) / 2e-6


class Share(Free):
    """A fraction of the cells; or the f of one species, beside another that may be uneven."""

    def value(self, theta: float) -> float:
        return float(expit(theta))

    def coordinate(self, value: float) -> float:
        return float(logit(value))


class Noise(Free):
    """By its square, the variance."""

    def value(self, theta: float) -> float:
        return float(np.exp(theta / 2))

    def coordinate(self, value: float) -> float:
        return float(np.log(value**2))


class Unevenness(Free):
    """An f that means the same as 1 − f, by the square of its logit. It stays on its side of ½."""

    def value(self, theta: float) -> float:
        return float(expit(self.sign * np.exp(theta / 2)))

    def coordinate(self, value: float) -> float:
        return float(np.log(logit(value) ** 2))


@dataclass(frozen=True)
class Offset(Free):
    """A value of either sign, which is linear within its width."""

    width: float = 1

    def value(self, theta: float) -> float:
        return float(self.width * np.sinh(theta))

    def coordinate(self, value: float) -> float:
        return float(np.arcsinh(value / self.width))


class Parameters:
    """The model's free parameters, then the scales and noises, then those of the background."""

    def __init__(
        self, model: CellModel, free: Any, observed: Sequence[str], scale: Any, noise: Any
    ) -> None:
        names = _names(free)
        given = {"scale": scale, "noise": noise}
        for kind in given.keys() & names - model.parameters.keys():
            if given[kind] not in (None, "free", _UNCHANGED[kind], str(_UNCHANGED[kind])):
                raise InputError(f"{kind} is both free and {given[kind]}. Drop one of the two.")
            given[kind] = "free"
            names.remove(kind)
        self.base, self.observed = model, observed
        is_counted = observed[0] in model.definition.molecules
        names = list(dict.fromkeys(map(model.resolve, names)))
        self.of_model = [_free(model, name, names) for name in names]
        self.free = list(self.of_model)
        # [kind, channel]: the value, and the index in θ if it is free.
        self._fixed, self.places = np.ones((2, len(observed))), np.full((2, len(observed)), -1)
        for row, (kind, values) in enumerate(given.items()):
            for axis, value in enumerate(_by_channel(model, kind, values, observed)):
                if value is None:
                    name, self.places[row, axis] = self._name(kind, axis), len(self.free)
                    gain = Share(name, 0.5) if is_counted else Free(name, 1)
                    self.free.append(Noise(name, _FIRST_NOISE, may_vanish=True) if row else gain)
                else:
                    self._fixed[row, axis] = value
        if is_counted and ((self.places[1] >= 0).any() or self._fixed[1].any()):
            raise InputError("Counted molecules are read without a noise of their own. Drop it.")
        if is_counted and self._fixed[0].max() > 1:
            raise InputError("The scale of counts is the share that is detected. Give at most 1.")
        self._first_of_background, self.blanks = len(self.free), np.zeros(len(observed))
        if not 0 < len(self.free) <= MOST_FREE:
            raise InputError(
                f"{len(self.free)} parameters are free. Name from 1 to {MOST_FREE} with --free."
            )
        for a, b in combinations(self.of_model, 2):
            if _overlap(a.name, b.name):
                raise InputError(f"Both {a.name} and {b.name} are free. Drop one of the two.")

    def _name(self, kind: str, axis: int) -> str:
        name = f"{kind}.{self.observed[axis]}" if len(self.observed) > 1 else kind
        return f"reading_{name}" if name in self.base.parameters else name

    def add_background(self, guess: Background) -> None:
        """Its mean in each channel, and unless it is counted, its standard deviation."""
        means, spreads = guess.mean.tolist(), np.sqrt(guess.variance).tolist()
        for axis, (mean, spread) in enumerate(zip(means, spreads, strict=True)):
            name = self._name("background", axis)
            counted = Free(name, mean, may_vanish=True)
            self.free.append(counted if guess.is_count else Offset(name, mean, width=spread))
        for axis, spread in enumerate([] if guess.is_count else spreads):
            self.free.append(Free(self._name("background_sd", axis), spread, may_vanish=True))

    def add_blank(self, axis: int, guess: float) -> None:
        """What a channel reads in a culture without cells."""
        self.blanks[axis] = np.nan
        self.free.append(Free(self._name("background", axis), guess, may_vanish=True))

    def keep_in_share(self, names: Collection[str]) -> None:
        """Let those of the model's parameters that have these names stay between 0 and 1."""
        for index, one in enumerate(self.of_model):
            if one.name in names:
                share = Share(one.name, one.guess if one.guess < 1 else 1 - _NUDGE)
                self.of_model[index] = self.free[index] = share

    @property
    def first_guess(self) -> np.ndarray:
        return np.array([one.coordinate(one.guess) for one in self.free])

    def check_given(self, names: Sequence[str]) -> None:
        """Refuse columns of the data that would override a free parameter."""
        for name, one in product(names, self.of_model):
            if _overlap(name, one.name):
                raise InputError(
                    f"{one.name} is free, and a column of the data gives {name}, or --before does. "
                    "Drop one of the two, or rename the column."
                )

    def values(self, theta: np.ndarray) -> dict[str, float]:
        return {one.name: one.value(x) for one, x in zip(self.free, theta, strict=True)}

    def in_model(self, theta: np.ndarray) -> dict[str, float]:
        return {one.name: one.value(x) for one, x in zip(self.of_model, theta, strict=False)}

    def model(self, theta: np.ndarray) -> CellModel:
        return self.base.set(**self.in_model(theta))

    def readings(self, theta: np.ndarray) -> np.ndarray:
        """The scale of each channel, and its noise."""
        free = np.array(list(self.values(theta).values()))
        values = np.where(self.places < 0, self._fixed, free[self.places])
        _check_noise(values[1].max())
        return values

    def backgrounds(self, theta: np.ndarray) -> np.ndarray:
        """In each channel, the mean and spread of a fitted background. Or else the `blanks`."""
        fitted = list(self.values(theta).values())[self._first_of_background :]
        if not fitted or np.isnan(self.blanks).any():
            fitted = [fitted.pop(0) if np.isnan(blank) else blank for blank in self.blanks]
        return np.pad(fitted, (0, self.places.size - len(fitted))).reshape(self.places.shape)


def _overlap(a: str, b: str) -> bool:
    """Whether two names are of one value, as "m" and "m.x" are."""
    return f"{a}.".startswith(f"{b}.") or f"{b}.".startswith(f"{a}.")


def _names(free: Any) -> list[str]:
    items = several(free)
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"free is {free!r}. Give the names of parameters.")
    return list(dict.fromkeys(filter(None, (x.strip() for item in items for x in item.split(",")))))


def _free(model: CellModel, name: str, free: Sequence[str]) -> Free:
    value, family = model.value(name), name.partition(".")[0]
    if family == "f":
        others = [x for x in model.species if name not in ("f", f"f.{x}")]
        guess = {0: _NUDGE, 0.5: 0.5 - _NUDGE, 1: 1 - _NUDGE}.get(
            value, value
        )  # which have no slope
        if any(f"f.{x}" in free or model.value(f"f.{x}") != 0.5 for x in others):
            return Share(name, guess)
        return Unevenness(name, guess, np.sign(guess - 0.5), may_vanish=True)
    unit = model.units.get(name)
    alike = [abs(model.value(other)) for other, own in model.units.items() if own == unit]
    guess = value or _NUDGE * (max(alike, default=0) or 1)
    return Free(name, guess, np.sign(guess), may_vanish=family == "m")


def _by_channel(
    model: CellModel, kind: str, given: Any, observed: Sequence[str]
) -> list[float | None]:
    """One value for all channels, or values by what they observe. None stands for a free one."""
    usual = "free" if kind == "noise" and observed[0] not in model.species else _UNCHANGED[kind]
    values = by_observed(model, kind, given, observed, usual)
    return [None if str(x).strip().lower() == "free" else _fixed(kind, x) for x in values]


def by_observed(
    model: CellModel, kind: str, given: Any, observed: Sequence[str], usual: Any
) -> list[Any]:
    if not isinstance(given, Mapping):
        return [usual if given is None else given] * len(observed)
    named = dict(zip((tidy(str(name)).strip() for name in given), given.values(), strict=True))
    if observed[0] in model.species:
        named = {model.species[model.species_index(name)]: value for name, value in named.items()}
    if extra := [name for name in named if name not in observed]:
        raise InputError(f"{extra[0]} has a {kind}, but is not observed. Drop it.")
    return [named.get(name, usual) for name in observed]


def _fixed(kind: str, given: Any) -> float:
    if kind == "scale":
        return positive(given, kind)
    _check_noise(value := number(given, kind))
    return value


def _check_noise(value: float) -> None:
    if not 0 <= value <= _MOST_NOISE:
        raise InputError(
            f"noise is {value:g}. Give a spread of the logarithm from 0 to {_MOST_NOISE}, or free."
        )
