import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from cpbfem import models
from cpbfem._model.model import Model

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(1).uniform(0.2, 3, (3, 40))
MEAN = np.array([1.3, 0.8, 2.0])
EXPRESSIONS = [
    "2",
    "a*x^y - y^a/mean(x)",
    "hill(x, mean(y), 2.5) + hill_repression(x*y, a, 0.5)",
    "min(x, y)*max(x, 1) + abs(x - a) + sqrt(x + y)",
    "piecewise(x^2, min(x, 2) < y, log(y), y > 1, -x) + (x > 1)*y",
    "piecewise(x, (x > 1)*(y > 1), 3) + piecewise(1, (x > 1) == (y > 1), y)",
    "exp(-x)*sin(y) + cos(x)*tan(y/3) + sinh(x)/cosh(y) + tanh(x)",
    "abs(exp(x) - 3) + abs(exp(y)) + abs(x^a)",
    "floor(x)*y + ceil(y) + (x - 5)^2 + (x - 5)^3",
]


def network(text):
    return Model({"x": text, "y": "x*y"}, {"a": 1.7}, 0.5, division_rate=f"y + {text}")


def test_built_in_rates():
    x, y, z = X
    r = (1 + 1e-5 / 2.9618e-5) ** 2.00015
    toggle = [156.25 / (1 + y**2.4) - 0.005 * x, 15.6 / (1 + x / r) - 0.005 * y]
    assert_allclose(models.toggle()._cell.rates(X[:2], MEAN[:2]), toggle, rtol=1e-13)
    feedback = [(0.003 + x**2) / (0.1 + x**2) - 0.05 * x]
    assert_allclose(models.feedback()._cell.rates(X[:1], MEAN[:1]), feedback, rtol=1e-13)
    ring = np.array([6 / (1 + z**2) - 0.1 * x, 5 / (1 + x**2) - 0.2 * y, 4 / (1 + y**2) - 0.3 * z])
    assert_allclose(models.ring()._cell.rates(X, MEAN), ring + 0.2, atol=1e-14)


def test_power_law():
    model = models.toggle(m=(1, 0.5))
    expected = X[0] / 1.3 * np.sqrt(X[1] / 0.8)
    assert_allclose(model._cell.division_rate(X[:2], MEAN[:2]), expected, rtol=1e-14)
    assert np.array_equal(model._cell.division_derivatives(X[:2], MEAN[:2]), np.zeros((2, 40)))
    assert np.array_equal(model.set(m=0)._cell.division_rate(0 * X[:2], MEAN[:2]), np.ones(40))


def test_a_species_may_be_called_m():
    model = Model({"m": "1 - m"}, f=0.5, m=2)
    assert model._cell.rates(np.array([[3.0]]), [1.5]) == -2
    assert model._cell.division_rate(np.array([[3.0]]), [1.5]) == 4


def test_own_division_rate_with_m():
    model = Model({"x": 1}, f=0.5, m=2, division_rate="1 + x^m/mean(x)").set(m=3)
    assert model._cell.division_rate(np.array([[2.0]]), [4.0]) == 3


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_slopes_match_differences(text):
    model, x, mean, h = network(text), X[:2], MEAN[:2], 1e-6
    pairs = (
        (model._cell.rates, model._cell.rate_derivatives),
        (model._cell.division_rate, model._cell.division_derivatives),
    )
    for function, slopes in pairs:
        for j, step in enumerate(h * np.eye(2)):
            up, down = (function(x * s[:, None], mean * s) for s in (np.exp(step), np.exp(-step)))
            assert_allclose(slopes(x, mean)[j], (up - down) / (2 * h), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    ["x^0.35", "sqrt(x*y)", "hill(x, a, 4)", "hill(x, a, 0.5)", "x^y", "sqrt(max(x - 1, 0))"],
)
def test_slopes_vanish_with_the_contents(text):
    x = np.array([[1e-300, 1e-100, 0], [1, 1, 1]])
    assert_allclose(network(text)._cell.rate_derivatives(x, MEAN[:2])[:, 0], 0, atol=1e-30)


def test_undefined_rates_are_nan_without_a_warning():
    assert np.isnan(network("log(-x)")._cell.rates(X[:2], MEAN[:2])[0]).all()


@pytest.mark.parametrize("model", [*map(network, EXPRESSIONS), models.toggle(m=(1, 2))], ids=str)
def test_sympy_form_agrees(model):
    form = model._cell.symbolic
    expressions = [*form.rates, form.division_rate]
    # No point lies on a ramp.
    jumps = {"ramp": lambda level, *_: level > 0, "blend": lambda a, share, b: a if share else b}
    arguments = [form.contents, form.shared[:2], form.parameters]
    function = sympy.lambdify(arguments, expressions, [jumps, "math"])
    result = [function(x, MEAN[:2], model._cell.vector()) for x in X[:2].T]
    expected = [*model._cell.rates(X[:2], MEAN[:2]), model._cell.division_rate(X[:2], MEAN[:2])]
    assert_allclose(np.transpose(result), expected, atol=1e-12)
    own = {name: name for name in jumps}
    assert all(sympy.ccode(one, strict=True, user_functions=own) for one in expressions)
    assert model.set(f=0.3)._cell.symbolic is form


def test_fixed_daughters():
    assert models.toggle()._cell.daughters() == ((2, (0.5, 0.5)),)
    assert models.toggle(f=[0.25, 0.5])._cell.daughters() == ((1, (0.25, 0.5)), (1, (0.75, 0.5)))


@pytest.mark.parametrize("shape", [0.01, 0.5, 1, 7.3, 1e6])
def test_beta_daughters_have_the_exact_moments(shape):
    model = Model({"x": 1, "y": 1}, m=0, partition="beta", shape=2).set(shape=shape)
    weights, shares = map(np.array, zip(*model._cell.daughters(), strict=True))
    assert ((shares > 0) & (shares < 1)).all()
    for k in range(24):
        exact = np.prod([(shape + i) / (2 * shape + i) for i in range(k)])
        assert_allclose(weights @ shares**k, 2 * exact, rtol=1e-12)


def test_uniform_daughters():
    model = Model({"x": 1}, m=0, partition="uniform")
    assert dict(model.parameters) == {"m": 0}
    assert sum(w * share**2 for w, (share,) in model._cell.daughters()) == pytest.approx(2 / 3)
