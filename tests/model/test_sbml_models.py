from functools import partial
from pathlib import Path

import antimony
import libsbml
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cpbfem import models
from cpbfem._errors import InputError

BIOMODELS = Path(__file__).parents[2] / ".." / "shared" / "models"
SIMPLE = "J0: -> X; a\nJ1: X -> ; d*X\na = 1; d = 2; X = 3\n"
NETWORKS = {
    "compartments": """
        compartment c = 2.5, n = 0.4
        species A in c, B in n, $S in c
        substanceOnly species C in c
        S -> 2 A; c*k*S/(1 + B^2)
        3 A -> A + 0.5 B; k*A^2
        B -> C; n*B - C/7
        k = 0.3; S = 4; A = 1; B = 2; C = 3""",
    "rules": """
        function h(x, k) x^2/(k^2 + x^2) end
        function g(k, x) 2*h(k, x) end
        J: -> X; g(Y, u)
        Y' = J - v*Y + w
        u := K*(1 + X); v = K/2; w = X + time
        K = 3; X = 2; Y = v + 1""",
    "functions": """
        X' = piecewise(X, X < 1 && Y >= 1, 2, X > 2 || !(Y < 2), 3) + root(3, X) + log(2, Y)
        Y' = log10(X) + ln(Y) + min(X, Y, 2) - abs(1 - X)*exp(-Y) + xor(X > 1, Y > 1) + X % 0.7
        X = 1; Y = 1""",
    "stoichiometry": "J: E + X -> E + n Y; E*X\n-> X; 1\nn = 2*k; k = 1.5; E = 2; X = 1; Y = 1",
}
imported = partial(models.load, dilution="absent", doubling_time=1)


def sbml(text):
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text + "\n") >= 0, antimony.getLastError()
    return antimony.getSBMLString(antimony.getMainModuleName())


def edited(text, edit):
    document = libsbml.readSBMLFromString(sbml(text))
    edit(document, document.getModel())
    return libsbml.writeSBMLToString(document)


def biomodel(number):
    path = BIOMODELS / f"BIOMD0000000{number}.xml"
    if not path.exists():
        pytest.skip("the BioModels files are absent")
    return path


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="circuit.xml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return imported(tmp_path / name)

    return write_and_load


def assert_matches_roadrunner(model, text, ids, **values):
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    for name, value in values.items():
        runner[name] = value
    document = libsbml.readSBMLFromString(text)
    keys, sizes = [], []
    for species, name in ((document.getModel().getSpecies(i), i) for i in ids):
        is_concentration = species is not None and not species.getHasOnlySubstanceUnits()
        keys.append(f"[{name}]" if is_concentration else name)
        sizes.append(runner[species.getCompartment()] if is_concentration else 1)
    order = [model._cell.species_index(name) for name in ids]
    assert_allclose(
        [model._cell.initial[model.species[i]] for i in order], [runner[k] for k in keys]
    )
    for x in np.random.default_rng(2).uniform(0.1, 3, (20, len(ids))):
        for key, i in zip(keys, order, strict=True):
            runner[key] = x[i]
        expected = np.array([runner[f"{name}'"] for name in ids]) / sizes
        assert_allclose(
            model._cell.rates(x[:, None], x)[order, 0], expected, rtol=1e-12, atol=1e-13
        )


@pytest.mark.parametrize("name", NETWORKS)
def test_rates_match_roadrunner(load, name):
    text = sbml(NETWORKS[name])
    model = load(text)
    assert_matches_roadrunner(model, text, model.species)


def test_level_2_with_initial_amounts_matches_roadrunner(load):
    def edit(document, model):
        for name in "ABS":
            model.getSpecies(name).setInitialAmount(5)
        assert document.setLevelAndVersion(2, 4, False)

    text = edited(NETWORKS["compartments"], edit)
    assert load(text).parameters["S"] == 2
    assert_matches_roadrunner(load(text), text, "ABC")


def test_conversion_factor_and_local_parameter(load):
    def edit(document, model):
        model.getSpecies("X").setConversionFactor("d")
        local = model.getReaction("J1").getKineticLaw().createLocalParameter()
        local.setId("d")
        local.setValue(10)

    model = load(edited(SIMPLE, edit))
    assert model._cell.rates([[3.0]], [1]) == 2 * (1 - 10 * 3)
    assert model.set(**{"J1.d": 1})._cell.rates([[3.0]], [1]) == 2 * (1 - 3)


def test_wilhelm_switch():
    model = imported(biomodel(233))
    assert_matches_roadrunner(model, biomodel(233).read_text(encoding="utf-8"), "XY")
    steady = np.array([[0, 2, 6], [0, 0.5, 4.5]])
    assert_allclose(model._cell.rates(steady, np.ones(2)), 0, atol=1e-13)


def test_gardner_toggle():
    model = imported(biomodel(507), IPTG="20 uM")
    text = biomodel(507).read_text(encoding="utf-8")
    assert_matches_roadrunner(model, text, ["species_1", "species_2"], **{"[species_3]": 2e-5})
    assert (model.species, model._cell.initial) == (("U", "V"), {"U": 0, "V": 0})
    assert model._cell.resolve("parameter_5") == "K"
    assert model._cell.resolve("degradation of U.k1") == "reaction_2_k1"
    x = np.array([[40.0], [2.0]])
    paper = models.toggle(iptg=2e-5, K=1e-5, beta=2.5, n=2.0015, delta=1)
    assert_allclose(
        model.set(K=1e-5)._cell.rates(x, x[:, 0]), paper._cell.rates(x, x[:, 0]), rtol=1e-13
    )
    with pytest.raises(InputError, match="'reaction_2_k1' or 'reaction_4_k1'"):
        model.set(k1=2)
    with pytest.raises(InputError, match="computes it"):
        model.set(ModelValue_4=1)


def test_the_assumed_division_is_noted_until_it_is_set(load):
    model = load(sbml(SIMPLE))
    assert model.parameters == {"a": 1, "d": 2, "f": 0.5, "m": 0, "doubling_time": 1}
    for words in ("f = 0.5", "m = 0"):
        assert any(words in note for note in model._cell.notes)
    assert not model.set(f=0.5, m=1)._cell.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIMPLE + 'a is "m"', "network's m is called a"),
        (SIMPLE + "a = 1 uM; d = 2 nM", "not converted"),
    ],
)
def test_notes(load, text, words):
    assert any(words in note for note in load(sbml(text))._cell.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIMPLE + "pulse: at X > 1: a = 3", "event pulse: its trigger depends on X"),
        (SIMPLE + "pulse: at time > 1: X = 3", "event pulse: it sets X"),
        (SIMPLE + "pulse: at time > 1: a = X", "event pulse: its value depends on X"),
        (SIMPLE + "pulse: at time > a: a = a + 1", "event pulse: its trigger depends on a"),
        (SIMPLE + "d = 2*a; at time > 1: a = 3", "d is computed once from a"),
        (SIMPLE + "at 2 - time == 0: a = 3", "only for an instant"),
        ("J: -> X; 1/0", "divides by zero"),
        (SIMPLE + "0 = a - z", "algebraic rule"),
        ("J: -> X; delay(X, 1)", "reaction J: delays"),
        ("J: -> X; k", "k has no finite value"),
        ("J: -> X;", "no kinetic law"),
        pytest.param("".join(f"-> x{i}; 1\n" for i in range(51)), "51 species change", id="51"),
        ("compartment c = 1; species X in c; c' = 1; -> X; 1", "changes in size"),
        ("k = 1", "no species changes"),
    ],
)
def test_refused_by_name(load, text, message):
    with pytest.raises(InputError, match=message):
        load(sbml(text))


@pytest.mark.parametrize("name", ["f", "m", "doubling_time"])
def test_a_networks_name_that_division_needs_is_renamed(name):
    model = imported(f"-> X; {name}*X; {name} = 7; X = 1", **{name: 0.25})
    assert (model.parameters[f"network_{name}"], model.parameters[name]) == (7, 0.25)
    assert model.set(**{f"network_{name}": 2})._cell.rates([[3.0]], [1]) == 6


def test_text_reads_like_its_file(load):
    for text in SIMPLE, sbml(SIMPLE):
        assert imported(text, a=4).parameters == load(sbml(SIMPLE)).set(a=4).parameters
    with pytest.raises(InputError, match="the model's text: line 1"):
        imported("-> X; a +")
    with pytest.raises(InputError, match="no such file"):
        imported("a=1/circuit.ant")


def test_implies():
    model = imported("X' = implies(X > 1, X > 2); X = 1")
    assert model._cell.rates([[0.5, 1.5, 2.5]], [1]).tolist() == [[1, 0, 1]]


def test_a_dead_branch_may_divide_by_zero():
    text = (
        "function g(x, k) piecewise(x/k + 1, k > 0, x) end\nX' = g(X, 0) + piecewise(1/0, X < 0, 2)"
    )
    assert imported(text + "; X = 1")._cell.rates([[3.0]], [1]) == 5


def test_fast_reactions_are_refused(load):
    def edit(document, model):
        document.setLevelAndVersion(3, 1, False)
        document.getModel().getReaction("J1").setFast(True)

    with pytest.raises(InputError, match="J1: fast"):
        load(edited(SIMPLE, edit))


def test_circular_rules_are_refused(load):
    text = sbml("-> X; u\nu := 2*v\nv := 1 + w\nw = 1").replace("<ci> w </ci>", "<ci> u </ci>")
    with pytest.raises(InputError, match="in terms of itself"):
        load(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]><sbml', "DOCTYPE"),
        ("</sbml>", "", "bad XML"),
        ("<sbml", "<html", "not <sbml>"),
        ('value="2"', 'value="2,5"', r"line \d+"),
        ("<ci> d </ci>", "<ci> dd </ci>", "dd is not defined"),
        pytest.param("<ci> d </ci>", "<apply><minus/>" * 9999, "deep", id="deep"),
    ],
)
def test_bad_xml(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(sbml(SIMPLE).replace(old, new))


def test_functions_that_double_at_each_level_are_refused(load):
    levels = [f"function h{i + 1}(x) h{i}(x) + h{i}(x) end" for i in range(14)]
    with pytest.raises(InputError, match="too large"):
        load(sbml("\n".join(["function h0(x) x end", *levels, "-> X; h14(X)"])))


def test_antimony_as_people_write_it(load):
    model = load("# nuclear import, à la carte\r\n→ X; α − γ*X²\r\nα = 3; γ = 1/4", "circuit.txt")
    assert model.parameters == {"alpha": 3, "gamma": 0.25, "f": 0.5, "m": 0, "doubling_time": 1}
    assert model.set(α=5)._cell.rates([[2.0]], [1]) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('import "{other}"', "line 1: import"),
        ('k = 1; import "{other}"', "line 1: syntax"),
        (SIMPLE + "d = 0,5", "line 4"),
        ("-> X; β*beta", "one name"),
    ],
)
def test_bad_antimony(load, tmp_path, text, message):
    (tmp_path / "other.ant").write_text(SIMPLE)
    with pytest.raises(InputError, match=message):
        load(text.format(other=tmp_path / "other.ant"), "circuit.ant")
