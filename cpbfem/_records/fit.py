"""A model fitted to measurements."""

from dataclasses import dataclass
from typing import Any

from .._measures import Histogram
from .results import Result


@dataclass(frozen=True)
class Estimate:
    """Of one parameter, in its base unit. An unfinished fit has only the value."""

    value: float
    interval: tuple[float, float] | None = None  # at 95 %; an end may be zero or infinite
    identifiable: bool | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SampleNumbers:
    """The attributes that a sample shares with its public form."""

    name: str | None = None  # of its file
    parameters: dict[str, float]  # those that the data give
    start: str | None = None  # the state that its row chose
    cells: int
    distance: float | None = None  # between the measured and the fitted cumulative distributions
    missed: bool | None = None  # whether the model is further off than chance explains
    mean: dict[str, float] | None = None  # the contents of the fitted state


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sample(SampleNumbers):
    # The readings by channel. The outer bins hold all that lies beyond them.
    measured: tuple[Histogram, ...]
    fitted: tuple[Histogram, ...] | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    estimates: dict[str, Estimate]
    log_likelihood: float | None = None
    samples: tuple[Sample, ...]
    parameters: dict[str, Any]  # all of the fitted model's
    scale: dict[str, float]  # of each observed species, fitted or fixed
    noise: dict[str, float]
    observed: dict[str, str]  # the channel of each species
    linear_widths: tuple[float, ...]  # around zero, of each channel's axis; 0 for a logarithmic one
