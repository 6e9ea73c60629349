"""Moving a stored density onto a mesh."""

import numpy as np

from .._measures import Coordinates, Elements, Field
from .element import element_of, pull_back, push_forward, scale
from .intersections import boxes, colliding
from .overlap import send, transfer
from .space import Space


def moments_on(space: Space, field: Field, stretch: np.ndarray) -> np.ndarray:
    """Collective. Those of a stored density whose contents are multiplied by `stretch`."""
    elements = field.share(space.comm.rank, space.comm.size)
    if not field.coordinates.ratios and element_of(elements) is space.element:
        return transfer(elements, stretch, space)
    return convert(elements, field.coordinates, stretch, space)


def convert(own: Elements, old: Coordinates, stretch: np.ndarray, space: Space) -> np.ndarray:
    """Collective. The same from other elements, or from coordinates that curve them.

    It is sampled at quadrature points, and then tilted to have its number and contents exactly.
    """
    element, reach = element_of(own), stretch * old.to_contents(boxes(own.vertices))
    near = Elements(*(send(space, reach, part)[1] for part in (own.vertices, own.coefficients)))

    def density(xi: np.ndarray) -> np.ndarray:
        points = old.from_contents(xi.T / stretch)
        return _values(near, points) / old.volume(points) / stretch.prod()

    contents = stretch * old.to_contents(push_forward(own.vertices, element.points))
    numbers = own.coefficients @ element.monomials(element.points).T * element.weights
    numbers *= scale(own.vertices)[:, None] * (contents <= 1).all(axis=2)
    wanted = space.sum(_amounts(numbers, contents).sum(axis=0))
    return _tilted(space, space.project(density, 6 if space.d == 3 else 15), wanted)


def _values(elements: Elements, points: np.ndarray) -> np.ndarray:
    number, point = colliding(boxes(elements.vertices), np.stack([points, points], axis=1))
    local = pull_back(elements.vertices[number], points[point, None])[:, 0]
    element = element_of(elements)
    values = (element.monomials(local) * elements.coefficients[number]).sum(axis=1)
    return np.bincount(point, values * element.holds(local), len(points))


def _amounts(numbers: np.ndarray, contents: np.ndarray) -> np.ndarray:
    """The number and contents in each element, from those at its quadrature points."""
    return np.column_stack([numbers.sum(axis=1), np.einsum("cq,cqi->ci", numbers, contents)])


def _tilted(space: Space, moments: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The density times a linear function close to 1, so that it has the amounts `wanted`."""
    element, by_element = space.element, space.by_element(moments)
    contents = push_forward(space.frames, element.points)
    amounts = _amounts(by_element @ element.basis.T * element.weights, contents) / wanted
    centres = np.column_stack([np.ones(space.element_count), contents.mean(axis=1)]) / wanted
    lacking = 1 - space.sum(amounts.sum(axis=0))
    tilt = np.linalg.lstsq(space.sum(amounts.T @ centres), lacking, rcond=1e-6)[0]
    return (by_element * (1 + centres @ tilt)[:, None]).ravel()
