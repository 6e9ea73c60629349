"""Densities in ratios: division there, and moving between coordinates."""

import numpy as np
import pytest
from systems import space

from cpbfem._fem.conversion import convert
from cpbfem._fem.matrices import product
from cpbfem._fem.measures import Measures
from cpbfem._fem.overlap import Daughter, birth_matrix
from cpbfem._measures.coordinates import CONTENTS, Coordinates

pytestmark = pytest.mark.mpi
RATIOS = [
    (2, 24, Coordinates(1, (0,))),
    (3, 16, Coordinates(0, (1, 2))),
    (3, 16, Coordinates(2, (0,))),
]


def lognormal(mesh, box):
    """The moments of independent contents with the median 1 and σ = 0.25, in a box of contents."""

    def density(xi):
        x = box * mesh.coordinates.to_contents(xi.T)
        return (np.exp(-8 * np.log(x) ** 2) / x).prod(axis=1) * mesh.coordinates.volume(xi.T)

    moments = mesh.project(density)
    return moments / Measures(mesh).moments(moments).mass


@pytest.mark.parametrize(("d", "intervals", "coordinates"), RATIOS)
def test_division_in_ratios_conserves_contents(d, intervals, coordinates):
    mesh = space(d, intervals, coordinates=coordinates)
    mothers = lognormal(mesh, coordinates.to_contents([5] * d))
    daughters = product(birth_matrix(mesh, [Daughter(1, (f,) * d) for f in (0.37, 0.63)]))(mothers)
    before, after = map(Measures(mesh).moments, (mothers, daughters))
    assert after.mass == pytest.approx(2 * before.mass, rel=1e-12)
    assert after.first == pytest.approx(before.first, rel=1e-12)


@pytest.mark.parametrize("back", [False, True])
@pytest.mark.parametrize(("d", "intervals", "coordinates"), RATIOS)
def test_a_change_of_coordinates(d, intervals, coordinates, back, comm):
    pair = (CONTENTS, coordinates)[:: -1 if back else 1]
    old, new = (space(d, intervals, coordinates=one) for one in pair)
    boxes = [one.to_contents([6] * d) for one in pair]
    moments = lognormal(old, boxes[0])
    converted = convert(
        old.field(moments).share(comm.rank, comm.size), old.coordinates, boxes[0] / boxes[1], new
    )
    before, after = Measures(old).moments(moments), Measures(new).moments(converted)
    assert after.mass == pytest.approx(1, rel=1e-4)  # but for the corners that one box lacks
    assert after.first * boxes[1] == pytest.approx(before.first * boxes[0], rel=1e-4)
    cv = np.sqrt(np.diag(after.covariance)) / after.first
    assert cv == pytest.approx(np.sqrt(np.expm1(0.25**2)), rel=0.01)
    for marginal, end in zip(Measures(new).marginals(converted), boxes[1], strict=True):
        found = end * marginal.quantile(np.array([0.1587, 0.5, 0.8413]))
        assert found == pytest.approx(np.exp([-0.25, 0, 0.25]), rel=0.01)
