"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._measures import Histogram
from .._model import Model, public_model
from .._model.readers.toml_file import read_toml
from .._model.toml_writer import write_toml
from . import summary
from .cultures import Culture
from .documents import NOT_SHOWN
from .fit_tables import estimate_rows
from .record import Documented
from .results import Result
from .tables import Summary

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from .figures.canvas import Panels

Z = 1.959964  # standard errors on either side of an interval at 95 %


@dataclass(frozen=True)
class Estimate:
    """Of one parameter, in its base unit. An unfinished fit has only the value."""

    value: float
    interval: tuple[float, float] | None = None  # at 95 %; an end may be zero or infinite
    identifiable: bool | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sample(Documented):
    """The cells of one file, or of one condition of a table, beside the fitted model."""

    name: str | None = None  # of its file
    parameters: dict[str, float]  # those that the data give
    start: str | None = None  # the state that its row chose
    time: float | None = None  # since its values were set, unless it is steady
    before: dict[str, float] | None = None  # the values until then
    background: str | None = None  # the group whose background it has
    cells: int
    distance: float | None = None  # between the measured and the fitted cumulative distributions
    missed: bool | None = None  # whether the model is further off than chance explains
    mean: dict[str, float] | None = None  # the contents of the fitted population
    # The readings by channel. The outer bins hold all that lies beyond them.
    measured: tuple[Histogram, ...] = field(metadata=NOT_SHOWN)
    fitted: tuple[Histogram, ...] | None = field(default=None, metadata=NOT_SHOWN)

    def __repr__(self) -> str:
        return f"Sample({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A model fitted to measured distributions, or to readings of whole cultures."""

    estimates: dict[str, Estimate]
    covariance: dict[str, dict[str, float]] | None = None  # of the estimates
    log_likelihood: float | None = None
    samples: tuple[Sample, ...] = ()  # of single cells
    cultures: tuple[Culture, ...] = ()  # or else the readings of whole cultures
    inoculum: dict[str, float] | None = None  # the fitted one, by the names of a start
    parameters: dict[str, Any]  # all of the fitted model's, in base units
    scale: dict[str, float]  # of each species or quantity that is observed, fitted or fixed
    noise: dict[str, float]
    observed: dict[str, str]  # the channel or column of each
    counts: bool | None = None  # True if the readings are Poisson counts
    linear_widths: tuple[float, ...] = ()  # around zero, of each channel's axis; 0 if logarithmic

    @property
    def model(self) -> Model:
        """The fitted model, as its file has it."""
        if self.run.model["terms"]:
            raise InputError("A result cannot hold your terms. Use model.set(**fit.parameters).")
        return public_model(read_toml(self.to_toml(), "fit", {}))

    def to_toml(self) -> str:
        """The fitted model as the text of a model file."""
        run, remarks = self.run, {}
        for name, estimate in self.estimates.items():
            remarks[name] = "fitted"
            if estimate.identifiable is False:
                remarks[name] += ", but not identifiable"
            if estimate.identifiable and estimate.interval:
                remarks[name] += ", 95 % from {:.4g} to {:.4g}".format(*estimate.interval)
        heading = [] if self.complete else ["The fit was not finished."]
        heading += [
            f"{channel} reads {x} with scale {self.scale[x]:.6g} and noise {self.noise[x]:.4g}."
            for x, channel in self.observed.items()
        ]
        heading += [
            f"The readout's {name} is {one.value:.6g}."
            for name, one in self.estimates.items()
            if name.startswith("background") and name not in self.parameters
        ]
        heading += [f"Warning: {text}" for text in self.warnings]
        if (domain := run.settings["domain"]) != "auto":
            heading.append(f"Fitted with --domain {','.join(f'{end:g}' for end in domain)}")
        fitted = {"parameters": self.parameters, "initial": self.inoculum or {}}
        return write_toml(run.model | fitted, heading, remarks)

    def plot(self, ax: Panels | None = None) -> Figure:
        """Draw the measured and fitted histograms, or a culture's readings with their curves."""
        from .figures import fitted_curves, fitted_histograms

        return (fitted_curves if self.cultures else fitted_histograms).plot(self, ax)

    def to_pandas(self) -> pandas.DataFrame:
        """A table with one row an estimate, in base units."""
        import pandas

        return pandas.DataFrame(estimate_rows(self))

    def _summary(self) -> Summary:
        return summary.of_fit(self)
