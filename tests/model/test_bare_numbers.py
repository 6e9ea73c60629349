"""A number without its unit is not taken for molar where micromolar was meant."""

import pytest

import cpbfem as cpb
from cpbfem._cli import flag_values

TOGGLE = cpb.models.toggle()
ODE = {"method": "homogeneous"}


@pytest.mark.parametrize("value", [10, "10", 0.5, 2e-2, -3])
def test_a_number_that_suits_the_prefix_is_refused(value):
    with pytest.raises(cpb.InputError, match=r"iptg: .* has no unit.* uM"):
        TOGGLE.set(iptg=value)


@pytest.mark.parametrize(
    ("value", "molar"), [(30e-6, 30e-6), (0, 0), (5e-3, 5e-3), (1e-12, 1e-12), ("10 M", 10)]
)
def test_other_values_stand(value, molar):
    assert TOGGLE.set(iptg=value).parameters["iptg"] == molar


def test_zero_counts_as_one_of_its_unit_and_prefixes_may_divide():
    model = cpb.Model({"x": "u - k*x"}, {"u": "0 nM", "k": "2 1/µM"}, 0.5, 0)
    assert model.set(u=1e-5, k=3e6).parameters["k"] == 3e6
    for wrong in {"u": 1e-4}, {"k": 3}:
        with pytest.raises(cpb.InputError, match="has no unit"):
            model.set(**wrong)


def test_the_rule_outlasts_a_file_and_covers_the_parameters_of_terms():
    for model in cpb.models.load(TOGGLE.set(iptg=0).to_toml()), TOGGLE.with_terms(print, u="1 nM"):
        with pytest.raises(cpb.InputError, match="has no unit"):
            model.set(**{"u" if model.terms else "iptg": 10})


@pytest.mark.parametrize("ends", [("10", "70uM"), ("10 µM", 70), (10e-6, 70e-6), ("1e4nM", "70uM")])
def test_one_unit_serves_a_whole_range_or_list(ends):
    diagram = cpb.branch(TOGGLE, "iptg", ends, at=[20, "50 uM"], **ODE)
    assert diagram.range == (10e-6, 70e-6)
    assert {state.parameters["iptg"] for state in diagram.at} == {20e-6, 50e-6}
    (fold,) = diagram.folds
    assert fold.parameters["iptg"] == pytest.approx(39.11865e-6, rel=1e-6)  # closed form


def test_schedules_and_series_of_runs_follow_the_same_rules():
    start = {"start": {"x": 1, "y": 1}} | ODE
    run = cpb.simulate(TOGGLE, 1, schedule={"iptg": [(0, 10), (2, "60uM")]}, **start)
    assert run.states[0].parameters["iptg"] == pytest.approx(35e-6)
    assert flag_values.each("iptg=10,60uM") == [{"iptg": "10uM"}, {"iptg": "60uM"}]
    for study in (
        lambda: cpb.simulate(TOGGLE, 1, schedule={"iptg": [(0, 0), (2, 60)]}, **start),
        lambda: cpb.branch(TOGGLE, "iptg", (0, 70), **ODE),
        lambda: cpb.map(TOGGLE, "f", (0.2, 0.5), "iptg", (0, 70), **ODE),
    ):
        with pytest.raises(cpb.InputError, match="has no unit"):
            study()
    with pytest.raises(cpb.InputError, match="5 could be in nM or uM"):
        flag_values.each("iptg=0,1nM,5,60uM")
