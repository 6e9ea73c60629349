"""Whether another density would outgrow a steady state at the same means.

Only the fastest-growing density is a population. Any other changes sign, though perhaps by too
little to see.
"""

from .._errors import NoPopulation, SolveError
from .._fem.discretisation import Solution
from .._fem.operator import next_generation
from .._log import tolerated
from .._model.kinetics.identical import are_outgrown
from .._solvers import Effort, Layout, dominant, rightmost

_INVADES = 2e-3  # of the division rate: the advantage from which an invader takes over
_CLEAN = 5e-3  # negative mass that is no subpopulation
_SOWN = 1e-2  # the invaders' share in the start from which to follow their takeover


class Takeover(NoPopulation):
    def __init__(self, resident: Solution, invaders: Solution) -> None:
        super().__init__("cells that escape from this state divide faster, and take over")
        self.resident, self.invaders = resident, invaders
        # Where cells escape often, the solution has a negative subpopulation in their place.
        negative = resident.density.negative_shares()[0]
        self.lingers, share = negative < _CLEAN, _SOWN + 2 * negative
        mixed = (resident.parts.g + share * invaders.parts.g) / (1 + share)
        self.invaded = resident.changed(g=mixed)


def check_fastest(solution: Solution) -> float:
    """Raise Takeover if a density would outgrow this one. Returns the advantage that one may still
    have, which is too small to be sure of.

    Its offspring in a generation are far cheaper to find than its growth rate, which only has to
    confirm an alarm.
    """
    system, model = solution.system, solution.model
    has_fractions_alone = model.definition.states and not system.has_density
    if has_fractions_alone and are_outgrown(model, solution.coordinates[:, None]).item():
        raise NoPopulation("another mixture of the states grows faster, and takes over")
    if not (system.has_density and system.keeps_signs and system.is_linear):
        return 0
    jacobian = solution.jacobian().without_scalars()
    effort = Effort(1, 24, 1e-6)
    layout = Layout(jacobian.comm, jacobian.size, 0, weights=jacobian.weights)
    advantage = 0.0
    with tolerated("the growth rate must decide on invaders"):
        advantage = 2 * (dominant(layout, next_generation(jacobian.field), effort).real - 1)
        if advantage < _INVADES / 2:
            return advantage
    try:
        spectrum = rightmost(jacobian, 2 * solution.rate, effort._replace(tolerance=1e-8))
    except SolveError as error:
        raise SolveError(f"it is unknown whether other cells would take over, as {error}") from None
    if spectrum.values[0].real > _INVADES * solution.rate and spectrum.values[0].imag == 0:
        invaders = spectrum.modes[0] / solution.density.measures.moments(spectrum.modes[0]).mass
        raise Takeover(solution, solution.changed(g=invaders))
    return advantage
