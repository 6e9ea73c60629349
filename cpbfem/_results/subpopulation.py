"""The cells of a population that are in one discrete state."""

from dataclasses import dataclass

from .._measures import Distribution


@dataclass(frozen=True)
class Subpopulation:
    """Its attributes are those of a `State`."""

    mean: dict[str, float]
    cv: dict[str, float]
    distribution: Distribution | None = None
    error: float | None = None
    cv_error: float | None = None
    quantile_error: float | None = None
    standard_error: dict[str, float] | None = None
