"""How fast cells divide, how they share their contents, and the parameters of both."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from .._errors import InputError
from .definition import Definition
from .expression import Expression, apply, mean_of, number, symbol
from .names import NAME, PlacedError, brief, look_up, place, tidy
from .units import in_unit

type Value = float | tuple[float, ...]
type Daughters = tuple[tuple[float, tuple[float, ...]], ...]

DOUBLING_TIME = "doubling_time"
MEAN_RATE = apply("/", number(np.log(2)), symbol(DOUBLING_TIME))  # of the mean cell's division

NOTHING = 1e-40  # the share of a species that is reset: so daughters arrive on its face of a mesh
_FEWEST_FRACTIONS = 12  # that stand for a random one

# A name that is no number, or an operator between two numbers
_FORMULA = re.compile(
    r"(?<![\d.])\b(?!(?:nan|inf|infinity)\b)[^\W\d]|[/*^]|\d\s*[-+]", re.IGNORECASE
)
_ALL_OR_NOTHING = 1e-6  # the sum of a beta law's shapes, for one molecule or less

_RANGES = {
    "f": (lambda f: 0 <= f <= 1, "a daughter's share, from 0 to 1, such as 0.5"),
    "m": (lambda m: m >= 0, "the exponent of the division rate, 0 or more, such as 2"),
    "shape": (lambda s: 1e-3 <= s <= 1e9, "the beta distribution's shape, from 0.001 to 1e9"),
}


@dataclass(frozen=True)
class Partition:
    """Either fixed `fractions`, one a species, or one random fraction ~ Beta(shape, shape).

    With neither, both daughters inherit the contents whole.
    """

    fractions: tuple[float, ...] | None = None
    shape: float | None = None


def partition_law(name: object) -> str:
    if name is None:
        return "fixed"
    key = name.lower() if isinstance(name, str) else name
    with place("partition"):
        return look_up(key, "law", ("fixed", "uniform", "beta", "binomial", "none"), {})


def power_law(species: tuple[str, ...], is_timed: bool) -> Expression:
    """Γ = Π (x_i/⟨x_i⟩)^m_i, times ln 2/doubling_time if there is such a time."""
    ratios = {name: apply("/", symbol(name), symbol(mean_of(name))) for name in species}
    factors = [apply("^", ratio, symbol(f"m.{name}")) for name, ratio in ratios.items()]
    factors = [MEAN_RATE, *factors] if is_timed else factors
    return reduce(partial(apply, "*"), factors) if factors else number(1)


def per_species(value: Value, count: int) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,) * count


def is_expression(f: Any) -> bool:
    """Whether a share is more than a number, in one of its entries."""
    entries = f if isinstance(f, list | tuple) else [f]
    return any(isinstance(one, str) and _FORMULA.search(tidy(one)) for one in entries)


def check_constant(name: str, value: Any, in_cells: Collection[str]) -> None:
    """Of the parameter f or shape. `in_cells` are the names of what differs between cells."""
    words = list(value) if isinstance(value, Mapping) else NAME.findall(tidy(str(value)))
    if name != "m" and (varying := [word for word in words if word in in_cells]):
        remedy = "Give a number."
        if name == "f" and isinstance(value, Mapping):
            remedy = (
                'Give a list with a share for each species, or an expression as "0.5 - 0.2*on".'
            )
        elif name == "f":
            remedy = "Write a share that depends on the mother in the model itself."
        raise PlacedError(f"it names {varying[0]}, where a number is due. {remedy}", name)


def division_number(name: str, value: Any) -> float:
    """One valid value of f, m or shape."""
    allowed, meaning = _RANGES[name]
    if value is None:
        raise InputError(f"no value is given. Set {name} to {meaning}.")
    result = in_unit(value, "")
    if not allowed(result):
        raise InputError(f"{result:g} is out of range. Set {name} to {meaning}.")
    return result


def division_value(name: str, value: Any, count: int) -> Value:
    """A valid f, m or shape: one number, or `count` of them as a sequence or as "1,0.5"."""
    if isinstance(value, str) and "," in value:
        if may_be_decimal(value) and (count != 2 or name == "f" or _surely_decimal(value)):
            raise InputError(
                f"{brief(value)} seems to have a decimal comma. Write one value with a point "
                "(0.5), or one a species with a space after the comma (0, 5)."
            )
        value = value.strip().strip("[]()").split(",")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return division_number(name, value)
    if len(value) not in (1, count):
        each = f", or one for each of the {count} species" if count > 1 else ""
        raise InputError(f"{len(value)} values are given. Give one{each}.")
    numbers = tuple(division_number(name, entry) for entry in value)
    return numbers if len(numbers) > 1 else numbers[0]


def may_be_decimal(value: Any) -> bool:
    """Whether `value` is a text such as "1,5", which is two numbers or one."""
    return isinstance(value, str) and bool(re.fullmatch(r"[0-9]+,[0-9]+", tidy(value).strip()))


def _surely_decimal(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+,[0-9]{2,}|0,[3-9]", tidy(text).strip()))


@lru_cache(maxsize=64)
def daughters(partition: Partition, count: int, spacing: float) -> Daughters:
    """(weight, share of each species) for every kind of daughter. The weights sum to 2."""
    if partition.shape is not None:
        rule = _beta_rule(partition.shape, spacing)
        return tuple((2 * weight, (share,) * count) for share, weight in rule)
    if partition.fractions is None:
        return ((2.0, (1.0,) * count),)
    first, second = partition.fractions, tuple(1 - f for f in partition.fractions)
    return ((2.0, first),) if first == second else ((1.0, first), (1.0, second))


def with_rules(kinds: Daughters, parts: Definition) -> Daughters:
    """With the shares of the species that are not split, and only the daughters that are kept."""
    unsplit = np.where(np.isin(parts.species, parts.reset), NOTHING, 1)
    return tuple(
        (
            weight * parts.offspring / 2,
            tuple(np.where(parts.is_split, shares, unsplit).clip(NOTHING).tolist()),
        )
        for weight, shares in kinds
    )


def _beta_rule(shape: float, spacing: float) -> list[tuple[float, float]]:
    """Gauss-Jacobi nodes and weights for Beta(shape, shape), by Golub and Welsch's method.

    SciPy's rule overflows for the large shapes of nearly even division.
    """
    from scipy.linalg import eigh_tridiagonal

    # Around one half, the logarithms of n nodes lie π/√(n (n + 2·shape)) apart.
    count = np.hypot(shape, np.pi / spacing) - shape
    matrix = _jacobi(np.array(shape), np.array(shape), max(_FEWEST_FRACTIONS, round(count)))
    nodes, vectors = eigh_tridiagonal(*matrix)
    # Exact symmetry is what makes division conserve content.
    shares = 0.5 + (nodes - nodes[::-1]) / 2
    weights = vectors[0] ** 2 + vectors[0, ::-1] ** 2
    kept = weights > 1e-16
    return list(zip(shares[kept].tolist(), (weights[kept] / weights.sum()).tolist(), strict=True))


def binomial_shares(contents: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[node, mother]: shares and their chances, for a beta law with the binomial's variance.

    From one molecule or less, one daughter gets all.
    """
    total = np.maximum(contents - 1, _ALL_OR_NOTHING)
    diagonal, beside = _jacobi(f * total, (1 - f) * total, _FEWEST_FRACTIONS)
    matrices, k = np.zeros((len(f), *[_FEWEST_FRACTIONS] * 2)), np.arange(_FEWEST_FRACTIONS)
    matrices[:, k, k], matrices[:, k[1:], k[:-1]] = diagonal, beside
    nodes, vectors = np.linalg.eigh(matrices)
    return (0.5 + nodes.T).clip(0, 1), vectors[:, 0].T ** 2


def _jacobi(a: np.ndarray, b: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The diagonals of the matrix whose eigenvalues are the nodes of Beta(a, b), less one half."""
    a, b, k = a[..., None], b[..., None], np.arange(1, count)
    n = a + b
    s = 2 * (k - 1) + n
    diagonal = (a - b) / 2 * np.concatenate([1 / n, (n - 2) / (s * (s + 2))], axis=-1)
    squares = k * (k - 1 + a) * (k - 1 + b) / (s**2 * (s + 1))
    squares[..., 1:] *= (k[1:] - 2 + n) / (s[..., 1:] - 1)
    return diagonal, np.sqrt(squares)
