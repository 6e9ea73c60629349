"""What solvers may ask of a population's mesh."""

from ..discretisation import Solution
from .invaders import Invader
from .tolerances import HIGHEST

type Guess = Solution | None  # on a new mesh, or None if nothing is to change


class Meshing:
    """Collective throughout. As it stands, this class serves a population that has no mesh."""

    error = 0.0  # to be expected in the means of a state that has not been refined
    first_fineness = 1.0  # of the meshes of first guesses
    margin = 1.0  # of an automatic domain, beyond the density's tail
    highest: float = HIGHEST  # peak that gets intervals in proportion

    def fineness(self, solution: Solution) -> float:
        """The number of intervals, relative to the usual."""
        return 1

    def is_coarse(self, solution: Solution) -> bool:
        """Whether it has fewer intervals than any state that is asked for."""
        return self.fineness(solution) < 0.9

    def invader(self, solution: Solution) -> Invader | None:
        """A kind of cell outside a steady state's own range that nearly keeps up, if any."""

    def is_unmixed(self, solution: Solution) -> bool:
        """Whether it is one subpopulation, which has been `isolated` from another."""
        return False

    def isolated(self, solution: Solution, suspected: bool = False) -> Guess:
        """On a mesh with a sink for its invader, if that would stay beside it for good.

        The few cells that a mesh lets across would decide the shares of the two, or their signs.
        That is `suspected` where a solve has failed.
        """

    def joined(self, solution: Solution) -> Solution:
        """On a mesh without a sink."""
        return solution

    def refitted(
        self, solution: Solution, sketch: bool = False, invader: Invader | None = None
    ) -> Guess:
        """A steady state on a mesh and domain that suit it better, and its own or a given invader.

        A `sketch` ignores a high resolution.
        """

    def recentred(self, solution: Solution) -> Solution:
        """With the means of its density, on a mesh that covers the same contents."""
        return solution

    def deepened(self, solution: Solution) -> Guess:
        """A steady state on a mesh that follows its cells further towards zero."""

    def rescaled(self, solution: Solution, factor: float) -> Guess:
        """The solution on a mesh with `factor` times as many intervals."""

    def with_fineness(self, solution: Solution, fineness: float) -> Guess:
        return self.rescaled(solution, fineness / self.fineness(solution))

    def widened(self, solution: Solution) -> Guess:
        """The solution on a domain that holds every content that the network can reach."""

    def with_room(self, before: Solution, after: Solution) -> Guess:
        """The start of a step on a wider domain, if too many cells leak at its end."""

    def followed(self, solution: Solution) -> Guess:
        """The end of a time step on a mesh that suits it better."""
