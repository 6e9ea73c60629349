"""Division, and the other moves of a density between cells, conserve what they must."""

import numpy as np
import pytest
from systems import space

import cpbfem as cpb
from cpbfem._fem.matrices import product
from cpbfem._fem.measures import Measures
from cpbfem._fem.mesh_files import read_space
from cpbfem._fem.overlap import Daughter, birth_matrix, transfer

pytestmark = pytest.mark.mpi


def random_moments(mesh):
    moments = np.random.default_rng(mesh.comm.rank).random((mesh.element_count, mesh.element.size))
    return moments.ravel() / mesh.total_elements


def daughters(d, **division):
    return cpb.Model(dict.fromkeys("xyz"[:d], "1"), m=0, **division)._cell.daughters()


def assert_divides(mesh, law, squares):
    """`squares[i, j]` is the sum over both daughters of the mean of φ_i φ_j."""
    mothers = random_moments(mesh)
    before = Measures(mesh).moments(mothers)
    after = Measures(mesh).moments(
        product(birth_matrix(mesh, [Daughter(*kind) for kind in law]))(mothers)
    )
    assert after.mass == pytest.approx(2 * before.mass, rel=1e-12)
    assert after.first == pytest.approx(before.first, rel=1e-12)
    assert after.second == pytest.approx(squares * before.second, rel=1e-12)


@pytest.mark.parametrize("f", [0.5, 0.37, 0.01, 0.99])
@pytest.mark.parametrize(("d", "intervals"), [(1, 20), (2, 9), (3, 5)])
def test_division_doubles_number_and_conserves_content(d, intervals, f):
    assert_divides(space(d, intervals, grading=5), daughters(d, f=f), f**2 + (1 - f) ** 2)


@pytest.mark.parametrize("triangles", [False, True])
def test_on_a_uniform_mesh_where_scaled_edges_coincide(triangles):
    assert_divides(space(2, 8, grading=1e-9, triangles=triangles), daughters(2, f=0.5), 0.5)


def test_on_an_unstructured_mesh(comm):
    assert_divides(read_space(comm, "graded", 2), daughters(2, f=0.37), 0.37**2 + 0.63**2)


def test_a_fraction_for_each_species():
    f = np.array([0.2, 0.7])
    assert_divides(space(2, 7), daughters(2, f=f), np.outer(f, f) + np.outer(1 - f, 1 - f))


def test_a_distribution_of_fractions():
    shape = 3  # E φ² = (a + 1) / (2 (2a + 1)) for the symmetric beta distribution
    law = daughters(1, partition="beta", shape=shape)
    assert_divides(space(1, 20), law, (shape + 1) / (2 * shape + 1))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_quadratic_moves_to_another_mesh_unchanged(d, comm):
    def quadratic(xi):
        return 1 + xi[0] * xi[-1] - 0.3 * xi[0]

    old, new, stretch = space(d, 4, grading=3), space(d, 5, grading=1), np.array([2, 1, 1.5][:d])
    moved = transfer(old.field(old.project(quadratic)).share(comm.rank, comm.size), stretch, new)
    expected = new.project(lambda xi: quadratic(xi / stretch[:, None]) / stretch.prod())
    assert moved == pytest.approx(expected, abs=1e-13)
