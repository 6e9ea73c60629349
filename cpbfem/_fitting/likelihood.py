"""What the search needs of the measurements, whether they are of single cells or of cultures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._warning_codes import CodedWarning
from .condition import Condition, Iterate, Local, Quadratic, Stage
from .condition_states import Choice
from .free_parameters import Parameters
from .linearisation import Linearisation

type Each = Callable[[Callable[[int], Any]], list[Any]]  # as `Objective.each`


class Assessment(NamedTuple):
    """What the residuals at an optimum tell of its errors."""

    record: dict[str, Any]  # the fields of a Fit that hold the data beside the model
    by_replicates: np.ndarray  # for each entry of θ, the factor on its sampling error
    by_misfit: float  # the same for all, if the model misses the data by more than chance
    is_misfit: bool
    other_variances: np.ndarray | float = 0  # of θ, from other errors than the readings' own
    # Of readings whose noise is estimated: how many there are, and their degrees of freedom
    readings: float = np.inf
    freedom: float = np.inf


class Likelihood(ABC):
    """Whatever is given a `Linearisation` is collective over that condition's ranks."""

    parameters: Parameters
    conditions: Sequence[Condition]
    has_moments: bool  # whether its rough stages compare the means, which can then be pinned

    @abstractmethod
    def linearised(
        self, index: int, linear: Linearisation, local: Local, digits: float
    ) -> tuple[Quadratic, Local]:
        """One condition's misfit, and the `Local` with all that was found on the way."""

    def starts(self, thetas: np.ndarray) -> np.ndarray:
        """The rows from which the optimum is sought, given the first guess and those around it."""
        return thetas

    def together(
        self, linears: Mapping[int, Linearisation], locals: Mapping[int, Local]
    ) -> Mapping[int, Local]:
        """With what is quicker to compute for several conditions at once."""
        return locals

    @abstractmethod
    def dispersion(self, point: Iterate) -> float:
        """The misfit over what chance alone would give, and at least 1."""

    @abstractmethod
    def rejects(self, point: Iterate) -> bool:
        """Whether the model is off so plainly that exact intervals would mean nothing."""

    @abstractmethod
    def nearest(self, index: int, theta: np.ndarray) -> Choice:
        """Which of several stable states a condition is in, if the user does not say."""

    @abstractmethod
    def log_ratios(self, index: int, local: Local) -> list[np.ndarray]:
        """For each channel, of the measured signals to what the model has of it."""

    def entering(self, stage: Stage, theta: np.ndarray, near: Iterate, each: Each) -> np.ndarray:
        """Collective. θ for the first point of a stage, which follows one of another stage."""
        return theta

    @abstractmethod
    def assess(
        self,
        point: Iterate,
        covariance: np.ndarray,
        linear: Callable[[int], Linearisation],
        each: Each,
    ) -> Assessment:
        """Collective. `point` has exact tangents."""

    @abstractmethod
    def unfitted(self) -> dict[str, Any]:
        """As an assessment's `record`, for a fit that has not finished."""

    @abstractmethod
    def log_likelihood(self, point: Iterate) -> float: ...

    @abstractmethod
    def warnings(self, found: Assessment, meaning: str, labels: Any) -> Iterator[CodedWarning]:
        """On the data, and on any misfit. The `meaning` tells what follows from one."""
