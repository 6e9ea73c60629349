"""The best optimum from several starts, in the right states and on meshes that are fine enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._errors import FaultyRates, SolveError
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, RATIO
from .._log import survived, tolerated
from .._solvers import converge
from .condition import Iterate, Stage
from .condition_states import Review
from .descent import Descent, Report
from .intervals import Intervals
from .objective import SKETCH, Objective
from .profile import Better
from .spread import spread

_SCATTER = np.log(5)  # of the other starts around the first guess
_MOST_ROUNDS = 3  # of changing states, and of going on from what a profile has found
_MOST_MESHES = {1: 3, 2: 2, 3: 1}  # after the sketch, by number of species; with --tol two more
_NEAR = 0.25  # in θ and in the logarithms of the means: two searches that have met
_HOPELESS = 20  # the dispersion of the moments when the means are off by about half
_LEAST_GAIN = 0.5  # in the log-likelihood, for which another round is worth its cost
_LAST_GAIN = 2e-4  # in the log-likelihood, so that all starts agree to 0.02 standard errors
_NEGLIGIBLE = 0.3  # of a standard error


@dataclass(eq=False)
class End:
    """How far one start has got. A checkpoint holds these."""

    theta: list[float]
    means: list[list[float]] = field(default_factory=list)
    value: float = np.inf  # the deviance over two
    stage: int = Stage.MOMENTS
    finished: bool = False
    failure: str = ""

    @np.errstate(all="ignore")
    def is_near(self, other: "End") -> bool:
        gaps = np.subtract(self.theta, other.theta), np.log(np.divide(self.means, other.means))
        return max(np.abs(gap).max(initial=0) for gap in gaps) < _NEAR


def failure(error: SolveError, of_cells: bool) -> str:
    remedy = "Check the model there with `steady` or `simulate`, and set a better first guess."
    if isinstance(error, FaultyRates) and of_cells:
        remedy = (
            "Check the rates. If nothing is made there, add basal production, or take a sample of "
            "those cells as the --background."
        )
    return f"The fit failed: {error}. {remedy}"


class Search:
    """Collective. `reach` is told of every step, and may stop the run."""

    def __init__(
        self, objective: Objective, starts: int, reach: Callable[[str, float], None]
    ) -> None:
        self.objective, self.starts, self._reach = objective, starts, reach
        first, settings = objective.parameters.first_guess, objective.task.settings
        others = qmc.LatinHypercube(len(first), rng=settings.seed).random(starts - 1)
        thetas = np.vstack([first, first + _SCATTER * (2 * others - 1)])
        self.ends = [End(list(theta)) for theta in objective.likelihood.starts(thetas)]
        self.reviews: list[Review | None] = []
        self.shift: np.ndarray | None = None  # of θ between the last two meshes
        self._passed: list[tuple[End, End]] = []  # each start, and where its last stage began
        self._nearest = np.inf  # the least dispersion of the moments that any start has reached
        self._kept: tuple[End, Iterate] | None = None  # the best, while its solutions are at hand

    def checkpoint(self) -> dict[str, Any]:
        return {"ends": [dict(vars(end)) for end in self.ends]}

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self.ends = [End(**end) for end in checkpoint["ends"]]

    @property
    def best(self) -> End:
        return min(self.ends, key=lambda end: end.value)

    def run(self) -> tuple[Iterate, Intervals]:
        for end in self.ends:
            if not end.finished:
                self._descend_from(end)
        if self.best.value == np.inf:
            raise SolveError(self.ends[0].failure)
        try:
            return self._finish()
        except SolveError as error:
            raise SolveError(failure(error, self.objective.likelihood.has_moments)) from None

    def _finish(self) -> tuple[Iterate, Intervals]:
        point, says = self._in_chosen_states(), self._says("intervals", 0.9)
        # Any further descent would leave the chosen states again.
        is_settled = all(one.is_chosen or not one.stable for one in filter(None, self.reviews))
        point = self._refined(point) if is_settled else point
        for attempt in range(_MOST_ROUNDS, -1, -1):
            point = self.objective.exact(point)
            intervals = Intervals(self.objective, point, self.shift, says)
            if self.objective.rejects(point) or not is_settled:
                return point, intervals
            try:
                return point, intervals.profiled(may_improve=attempt > 0)
            except Better as better:
                best, before = self.best, point.misfit.value
                point = Descent(self.objective, better.point, self._says("fitting", 0.9)).run()
                best.theta, best.value = [*point.theta], best.value + point.misfit.value - before
        raise AssertionError

    def _says(self, text: str, done: float) -> Report:
        return lambda _: self._reach(text, done)

    def _say(self, end: End, text: str) -> None:
        count, done = len(self.ends), sum(one.finished for one in self.ends)
        self._reach(f"start {self.ends.index(end) + 1} of {count}, {text}", 0.7 * done / count)

    def _record(self, end: End, point: Iterate) -> None:
        end.theta, end.means, end.stage = [*point.theta], point.means, point.stage
        is_rough = point.stage != Stage.LIKELIHOOD
        end.value = np.inf if is_rough else point.misfit.value
        self._say(end, "matching the means" if is_rough else f"deviance {2 * end.value:.6g}")

    def _placed(self, end: End, patient: bool) -> Iterate:
        return self.objective.first(np.array(end.theta), Stage(end.stage), patient, end.means)

    def _descend_from(self, end: End) -> None:
        record, is_first = partial(self._record, end), end is self.ends[0]
        self._say(end, "solving")
        try:
            point = self._placed(end, patient=is_first)
            record(point := point if end.means else self._scaled(point))
            if point.stage != Stage.LIKELIHOOD:
                near = Descent(self.objective, point, record).run()
                if self._is_hopeless(near):
                    end.finished = True
                    return
                near = self._pinned(near, record)
                self._nearest = min(self._nearest, self.objective.dispersion(near))
                record(point := self._likelier(near, point if is_first else None))
            if end in self.ends[: self.starts] and (earlier := self._met(end)):
                vars(end).update(vars(earlier))
                return
            record(point := Descent(self.objective, point, record).run())
        except SolveError as error:
            survived(error, "this start fails")
            end.failure, end.value = failure(error, self.objective.likelihood.has_moments), np.inf
        else:
            self._kept = (end, point) if end is self.best else self._kept
        end.finished = True

    def _met(self, end: End) -> End | None:
        """An earlier start that has passed this place, and so would take the same way from here."""
        earlier = next((one for one, place in self._passed if place.is_near(end)), None)
        self._passed.append((end, replace(end)))
        return earlier

    def _pinned(self, point: Iterate, record: Report) -> Iterate:
        """Where the moments lead if no fold is in the way."""
        objective = self.objective
        if point.stage == Stage.MOMENTS and objective.pins:
            with tolerated("the pinned stage is skipped"):
                pinned = objective.at(point.theta, point, Stage.PINNED)
                point = Descent(objective, pinned, record).run()
        return point

    def _is_hopeless(self, near: Iterate) -> bool:
        """Whether all earlier starts stayed far from the measured moments, and this one too."""
        is_no_nearer = self.objective.dispersion(near) > 0.9 * self._nearest
        return self.best.value < np.inf and self._nearest > _HOPELESS and is_no_nearer

    def _likelier(self, near: Iterate, guess: Iterate | None) -> Iterate:
        """Where the last stage begins: at the user's own guess, if that is the likelier."""
        point = self.objective.at(near.theta, near, Stage.LIKELIHOOD)
        if guess:
            with tolerated("the first guess is not compared"):
                guess = self.objective.at(guess.theta, guess, Stage.LIKELIHOOD)
                return min(point, guess, key=lambda one: one.misfit.value)
        return point

    def _scaled(self, point: Iterate) -> Iterate:
        """With each free scale where the means agree on average. The user gives no guess of it."""
        objective, places = self.objective, self.objective.parameters.places[0]
        if places.max() < 0:
            return point

        found = objective.each(lambda i: objective.likelihood.log_ratios(i, point.locals[i]))
        theta = point.theta.copy()
        for place, ratios in zip(
            places, map(np.concatenate, zip(*found, strict=True)), strict=True
        ):
            if place >= 0 and ratios.size:
                theta[place] = ratios.mean()
        return objective.at(theta, point, point.stage)

    def _in_chosen_states(self) -> Iterate:
        """The best end, once its states are stable and those that were asked for."""
        reviewed: dict[End, tuple[Iterate, list[Review | None]]] = {}
        while (end := self.best) not in reviewed:
            if self._kept and self._kept[0] is end:
                point = self._kept[1]
            else:
                point = self._placed(end, patient=True)
            alike = [one for one in self.ends if one.value < np.inf and one.is_near(end)]
            reviewed[end] = found = self._reviewed(point)
            for one in alike if found[0] is not point else ():
                self._record(one, found[0])
                reviewed[one] = found
        point, self.reviews = reviewed[end]
        return point

    def _reviewed(self, point: Iterate) -> tuple[Iterate, list[Review | None]]:
        """The best point that rounds of descents reach in the chosen states, and its reviews."""
        if not self.objective.task.settings.stability:
            return point, []
        best, reviews = self._review(point)
        for _ in range(0 if best is point else _MOST_ROUNDS):
            point = Descent(self.objective, best, self._says("fitting in other states", 0.7)).run()
            other, its_reviews = self._review(point)
            if other is point:
                return point, its_reviews
            gain = best.misfit.value - other.misfit.value
            if gain > 0:
                best, reviews = other, its_reviews
            if gain < _LEAST_GAIN * self.objective.dispersion(best):
                break
        return best, reviews

    def _review(self, point: Iterate) -> tuple[Iterate, list[Review | None]]:
        self._reach("looking for other states", 0.7)
        return self.objective.reviewed(point)

    def _refined(self, point: Iterate) -> Iterate:
        """Fit again on finer meshes, until the estimates move by a fraction of their errors."""
        objective, settings = self.objective, self.objective.task.settings
        if not objective.has_meshes:
            self.shift = np.zeros(len(point.theta))
            return Descent(objective, point, self._says("fitting", 0.8)).run(_LAST_GAIN)
        most = _MOST_MESHES[len(objective.task.model.species)] + (2 if settings.tol else 0)

        def fits(point: Iterate) -> Iterator[Iterate]:
            report = self._says("refining the meshes", 0.8)
            yield (point := Descent(objective, point, report).run(_LAST_GAIN))
            for level in range(1, 1 + (1 if settings.resolution and not settings.tol else most)):
                report(point)
                finer = objective.with_fineness(point, SKETCH * RATIO**level)
                yield (point := Descent(objective, finer, report).run())

        def stands(finer: Iterate, coarser: Iterate | None) -> bool:
            if coarser is None:
                return False
            self.shift = finer.theta - coarser.theta
            errors = _NEGLIGIBLE * spread(finer.misfit.curvature).errors
            enough = settings.tol or np.maximum(errors, DEFAULT_TOLERANCE)
            is_settled = ((np.abs(self.shift) < enough) | (errors > _NEGLIGIBLE)).all()
            return bool(is_settled or (objective.rejects(finer) and not settings.tol))

        point = converge(fits(point), stands)[0]
        return point
