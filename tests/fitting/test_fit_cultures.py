"""Fits to growth and kill curves, and to cells under protocols. The data are from closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.linalg import expm

import cpbfem as cpb

slow = pytest.mark.slow
GROWTH = Path(__file__).parents[3] / "shared/data/growth/bactgrowth.txt"
LOGISTIC = cpb.Model(
    parameters={"dose": 0, "r": 0.5, "C": 2, "K": 5, "N0": 0.02},
    division_rate="r/(1 + dose/K)*max(0, 1 - total(1)/C)",
)
TRUTH = {"r": 0.8, "C": 1.2, "K": 3, "N0": 0.01}
COURSE = {"time": "time", "inoculum": {"number": "N0"}}


def logistic(time, dose, r, C, K, N0):
    return C / (1 + (C / N0 - 1) * np.exp(-r / (1 + dose / K) * time))


def growth_curves(noise=0.05, seed=0, blank=0):
    rows = [(t, dose, i) for dose in (0, 2, 8) for i in "ab" for t in range(16)]
    table = pd.DataFrame(rows, columns=["time", "dose", "replicate"])
    factors = np.exp(noise * np.random.default_rng(seed).normal(size=len(table)))
    return table.assign(OD=(logistic(table.time, table.dose, **TRUTH) + blank) * factors)


def values(fit, names=None):
    return {name: one.value for name, one in fit.estimates.items() if name in (names or [name])}


def covers(fit, truth):
    return all(
        fit.estimates[x].interval[0] < truth[x] < fit.estimates[x].interval[1] for x in truth
    )


@pytest.mark.mpi
def test_growth_curves_give_the_least_squares_of_their_logarithms():
    table = growth_curves()
    fit = cpb.fit(LOGISTIC, table, list(TRUTH), {"number": "OD"}, **COURSE)
    best = optimize.least_squares(
        lambda x: np.log(logistic(table.time, table.dose, *np.exp(x)) / table.OD),
        np.log(list(TRUTH.values())),
    )
    noise, freedom = np.sqrt(2 * best.cost / len(table)), len(table) - 4
    assert list(values(fit).values()) == approx([*np.exp(best.x), noise], rel=1e-3)
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal() * 2 * best.cost / freedom)
    halves = [np.ptp(np.log(fit.estimates[name].interval)) / 2 for name in TRUTH]
    assert halves == approx(stats.t.ppf(0.975, freedom) * errors, rel=0.01)
    density = stats.lognorm.logpdf(table.OD, noise, scale=table.OD * np.exp(best.fun))
    assert fit.log_likelihood == approx(density.sum(), abs=0.01) and not fit.warnings
    (end,) = cpb.simulate(fit.model, 15).states
    assert end.number == approx(fit.cultures[0].fitted[-1], rel=1e-6)


def test_exact_data_with_a_free_background():
    table = growth_curves(noise=0, blank=0.04)
    fit = cpb.fit(LOGISTIC, table, list(TRUTH), {"number": "OD"}, background="free", **COURSE)
    assert values(fit, [*TRUTH, "background"]) == approx(TRUTH | {"background": 0.04}, rel=1e-4)


@pytest.mark.skipif(not GROWTH.exists(), reason="needs the plate reader's data")
def test_tetracycline():
    """By least squares on the logarithms of the logistic curve."""
    options = {"where": {"strain": "D"}, "column": {"dose": "conc"}} | COURSE
    fit = cpb.fit(LOGISTIC.set(C=0.1), GROWTH, list(TRUTH), {"number": "value"}, **options)
    expected = {"r": 0.27980, "C": 0.095083, "K": 41.683, "N0": 0.011206, "noise": 0.25227}
    assert values(fit) == approx(expected, rel=1e-3) and fit.warning_codes == ("misfit",)


PERSISTERS = cpb.Model(
    parameters={"a": 3e-3, "b": 0.3, "kill": 2, "drug": 0, "dose": 1, "on": 0},
    switches={"normal -> persister": "a", "persister -> normal": "b"},
    division_rate="(1 - drug)*normal",
    death_rate="drug*kill*normal",
    events=[{"at": "on", "set": {"drug": "dose"}}],
)


def survivors(time, on=0, a=1e-3, b=0.15, kill=3):
    """Of a culture in balanced growth."""
    switches = np.array([[-a, b], [a, -b]])
    rates, modes = np.linalg.eig(free := switches + np.diag([1, 0]))
    start = (mode := modes[:, rates.real.argmax()].real) / mode.sum()
    treated = expm(max(time - on, 0) * (switches - np.diag([kill, 0])))
    return (treated @ expm(min(time, on) * free) @ start).sum()


def test_a_kill_curve_from_balanced_growth_with_a_limit_of_detection():
    times = np.repeat([0, 0.5, 1, 2, 3, 4, 6, 10, 15, 20, 25, 30, 35, 40], 3)
    counts = 1e7 * np.array(list(map(survivors, times)))
    counts *= np.exp(0.3 * np.random.default_rng(1).normal(size=len(times)))
    written = pd.DataFrame({"h": times, "cfu": [x if x > 100 else "<100" for x in counts]})
    options = {"free": "a,b,kill", "observe": {"number": "cfu"}, "time": "h", "scale": "free"}
    fit = cpb.fit(PERSISTERS, written, **options)

    def loss(x):
        mean = x[3] + np.log([survivors(time, 0, *np.exp(x[:3])) for time in times])
        law = stats.norm(mean, np.exp(x[4]))
        return -np.where(counts > 100, law.logpdf(np.log(counts)), law.logcdf(np.log(100))).sum()

    best = optimize.minimize(loss, np.log([1e-3, 0.15, 3, 1e7, 0.3]))
    assert list(values(fit).values()) == approx(np.exp(best.x), rel=3e-3) and not fit.warnings
    zeros = written.assign(cfu=counts * (counts > 100))
    assert values(cpb.fit(PERSISTERS, zeros, limit=100, **options)) == approx(values(fit))
    with pytest.raises(cpb.InputError, match=r"row \d+, cfu: 0 cannot be.* --limit"):
        cpb.fit(PERSISTERS, zeros, **options)


def test_the_time_of_an_event_is_fitted_or_given_by_a_column():
    times, options = np.arange(0.1, 8, 0.4), {"observe": {"number": "N"}, "time": "t"}
    model = PERSISTERS.set(a=1e-3, b=0.15)
    table = pd.DataFrame({"t": times, "N": [survivors(time, 2.5) for time in times]})
    fit = cpb.fit(model.set(on=1.5), table, "on,kill", **options)
    assert values(fit, ["on", "kill"]) == approx({"on": 2.5, "kill": 3}, rel=1e-4)
    rows = [(time, on, survivors(time, on)) for time in times for on in (0, 1, 3.3)]
    fit = cpb.fit(model, pd.DataFrame(rows, columns=["t", "on", "N"]), "kill", **options)
    assert fit.estimates["kill"].value == approx(3, rel=1e-4)


def turbidostat(time, a, top):
    """⟨x⟩′ = a − ⟨x⟩ from 1, and the number is halved at `top`."""
    number = np.exp(time) / 2 ** np.maximum(np.ceil((time - np.log(top)) / np.log(2)), 0)
    return number, number * (a + (1 - a) * np.exp(-time))


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["homogeneous", pytest.param("fem", marks=slow)])
def test_two_quantities_under_a_condition(method):
    event = {"when": "number > top", "set": {"number": "number/2", "a": "a"}}
    model = cpb.Model({"x": "a"}, {"a": 2, "top": 3.1}, f=0.4, m=0, events=[event])
    times = np.array([0.3, 0.6, 0.9, 1.4, 1.6, 2.1, 2.3])
    number, total = turbidostat(times, 3, 3)
    table = pd.DataFrame({"time": times, "OD": number, "GFP": 50 * total})
    observe, given = {"number": "OD", "total(x)": "GFP"}, {"time": "time", "inoculum": {"x": 1}}
    scale = {"total(x)": "free"}
    fit = cpb.fit(model, table, "a", observe, scale=scale, noise=0.01, method=method, **given)
    assert values(fit) == approx({"a": 3, "scale.total(x)": 50}, rel=2e-3)
    assert [axes.get_ylabel() for axes in fit.plot().axes] == ["OD (number)", "GFP (total(x))"]


@pytest.mark.parametrize("method", ["homogeneous", pytest.param("fem", marks=slow)])
def test_a_parameter_that_acts_only_through_the_moment_of_a_condition(method):
    events = [{"when": "number > top", "set": {"a": 0}}]
    model = cpb.Model({"x": "a"}, {"a": 1, "top": 3}, f=0.4, m=0, events=events)
    times = np.arange(0.5, 4, 0.5)
    table = pd.DataFrame({"t": times, "x": np.minimum(1, 5 * np.exp(-times))})
    options = {"time": "t", "inoculum": {"x": 1}, "noise": 0.02, "method": method, "starts": 1}
    fit = cpb.fit(model, table, "top", {"mean(x)": "x"}, **options)
    assert fit.estimates["top"].value == approx(5, rel=2e-3)
    half = np.ptp(np.log(fit.estimates["top"].interval)) / 2
    assert half == approx(1.96 * 0.02 / np.sqrt(4), rel=0.05)  # four readings are ∝ top


@pytest.mark.parametrize("method", ["homogeneous", pytest.param("fem", marks=slow)])
def test_steady_chemostats(method):
    """Monod's: S = K D/(top − D), and the number is Y (10 − S)."""
    model = cpb.Model(
        {"x": 1},
        {"D": 0.2, "top": 1.3, "K": 1, "Y": 1},
        formulas={"growth": "top*S/(K + S)"},
        medium={"S": "D*(10 - S) - total(growth)/Y"},
        division_rate="growth",
        death_rate="D",
        f=0.4,
    )
    rates = np.array([0.1, 0.3, 0.5, 0.7])
    left = 0.5 * rates / (1 - rates)
    table = pd.DataFrame({"D": rates, "sugar": left, "OD": 2 * (10 - left)})
    options = {"noise": 0.01, "method": method, "starts": 1}
    fit = cpb.fit(model, table, "top,K,Y", {"S": "sugar", "number": "OD"}, **options)
    assert values(fit) == approx({"top": 1, "K": 0.5, "Y": 2}, rel=2e-3) and not fit.warnings
    assert fit.plot().axes[0].get_xlabel() == "D"


@slow
@pytest.mark.parametrize("way", ["event", "time", "inoculum"])
def test_single_cells_after_a_lag(way):
    """Bursts of the mean size b begin at the time `lag`. The law is then known by its cells."""
    rate = "k*(time > lag)" if way == "time" else "k*on"
    events = [] if way == "time" else [{"at": "lag", "set": {"on": 1}}]
    model = cpb.Model(
        {"x": "0.5 - x"},
        {"k": 3, "lag": 0.5} | ({} if way == "time" else {"on": 0}),
        bursts={"x": {"rate": f"0.5 + {rate}", "size": 1}},
        division_rate=0,
        events=events,
    )
    rng, rows = np.random.default_rng(0), []
    for time in 0.5, 1.2, 2, 4:
        cells = 0.5 + rng.gamma(0.5, size=3000) if way != "inoculum" else rng.normal(1, 0.2, 3000)
        x = 0.5 + (cells - 0.5) * np.exp(-time)
        for rate, span in (0.5, time), (4, max(time - 0.8, 0)):
            counts = rng.poisson(rate * span, len(x))
            left = rng.exponential(size=counts.sum()) * np.exp(-rng.uniform(0, span, counts.sum()))
            x += np.bincount(np.arange(len(x)).repeat(counts), left, len(x))
        rows += [(time, one) for one in x * np.exp(0.1 * rng.normal(size=len(x)))]
    options = {"inoculum": {"x": 1}} if way == "inoculum" else {}
    table = pd.DataFrame(rows, columns=["time", "GFP"])
    fit = cpb.fit(model, table, "k,lag", {"x": "GFP"}, time="time", noise=0.1, starts=1, **options)
    assert values(fit) == approx({"k": 4, "lag": 0.8}, rel=0.04)


def plate(folder, clock=False):
    """The growth curves as a reader exports them, and their sheet."""
    table = growth_curves(blank=0.04)
    table["well"] = table.replicate.str.upper() + table.dose.map({0: "1", 2: "2", 8: "3"})
    wide = table.pivot(index="time", columns="well", values="OD").assign(H12=0.04, H11=9.0)
    wide.insert(0, "T° 600", 37.0)
    wide.index = pd.Index([f"{t}:00:00" if clock else t for t in wide.index], name="Time")
    body = wide.to_csv(sep=";", decimal=",")
    (folder / "plate.csv").write_text(f"Reader;Synergy\nDate;1.2.\n\n{body}\nResults\nMax V;1;2\n")
    sheet = table[["well", "dose"]].drop_duplicates().assign(kind="cells")
    sheet["well"] = sheet.well.str[0] + "0" + sheet.well.str[1]
    return table, pd.concat([sheet, pd.DataFrame([{"well": "H12", "kind": "blank"}])])


@pytest.mark.parametrize("clock", [False, True])
def test_a_wide_table_reads_like_a_long_one(tmp_path, clock):
    table, sheet = plate(tmp_path, clock)
    model = cpb.models.load(LOGISTIC.to_toml().replace("r = 0.5", 'r = "0.5 1/h"'))
    options = {"free": "r,K", "observe": {"number": "OD"}, "starts": 1} | COURSE
    model, blank = model.set(C=1.2, N0=0.01), {"kind": "blank"}
    long = cpb.fit(model, table, background=0.04, **options)
    wide = cpb.fit(model, tmp_path / "plate.csv", wells=sheet, background=blank, **options)
    sheet.assign(file="plate.csv").to_csv(tmp_path / "wells.csv", index=False)
    listed = cpb.fit(model, tmp_path / "wells.csv", background=blank, **options)
    assert values(wide) == approx(values(long)) == values(listed)
    assert covers(long, {"r": 0.8, "K": 3})
    with pytest.raises(cpb.InputError, match="--wells"):
        cpb.fit(model, tmp_path / "plate.csv", **options)


def test_a_plate_with_its_wells_in_rows_and_its_times_in_seconds(tmp_path):
    table, sheet = plate(tmp_path)
    wide = table.assign(time=3600 * table.time).pivot(index="well", columns="time", values="OD")
    wide.rename_axis("Time [s]").to_csv(tmp_path / "rows.csv")
    model = cpb.models.load(LOGISTIC.to_toml().replace("r = 0.5", 'r = "0.5 1/h"'))
    options = {"free": "r,C", "observe": {"number": "OD"}, "starts": 1} | COURSE
    options["background"] = {"number": "free"}
    rows = cpb.fit(model, tmp_path / "rows.csv", wells=sheet[:-1], **options)
    assert values(rows) == approx(values(cpb.fit(model, table, **options)), rel=1e-4)


def test_a_pause_in_a_plate_loses_no_readings_silently(tmp_path):
    _, sheet = plate(tmp_path)
    path = tmp_path / "plate.csv"
    path.write_text(path.read_text().replace("\n7;", "\nPaused;;\nResumed;;\n7;"))
    with pytest.raises(cpb.InputError, match="time is missing"):
        cpb.fit(LOGISTIC, path, "r", {"number": "OD"}, wells=sheet[:-1], **COURSE)


def diluted(**event):
    events = [event | {"set": {"number": "number/10"}}]
    return cpb.Model(parameters={"r": 1, "N0": 1, "t1": 2}, division_rate="r", events=events)


def test_a_reading_at_the_time_of_a_repeated_event_comes_before_it():
    """Three times 1.2 is a little less than 3.6."""
    counts = np.arange(1, 6)
    table = {"time": (1.2 * counts).round(1), "N": np.exp(2.4 * counts) / 10.0 ** (counts - 1)}
    fit = cpb.fit(diluted(every=1.2), pd.DataFrame(table), "r", {"number": "N"}, **COURSE)
    assert values(fit)["r"] == approx(2, rel=1e-5)


def test_the_time_of_a_dilution_is_found_beyond_other_readings():
    times = np.arange(11)
    table = pd.DataFrame({"time": times, "N": np.exp(times / 2) / np.where(times > 6, 10, 1)})
    fit = cpb.fit(diluted(at="t1"), table, "r,t1", {"number": "N"}, noise=0.05, **COURSE)
    assert values(fit)["r"] == approx(0.5, rel=1e-3) and 6 < values(fit)["t1"] < 7


def test_a_fit_tells_of_an_event_that_never_fires():
    table = pd.DataFrame({"time": range(4), "N": np.exp(range(4))})
    fit = cpb.fit(diluted(when="number > 0.5"), table, "r", {"number": "N"}, noise=0.1, **COURSE)
    assert any("never fires" in warning for warning in fit.warnings)


def test_wells_that_differ_widen_the_intervals():
    table = growth_curves(noise=0.02)
    table["well"] = table.pop("replicate") + table.dose.astype(str)
    wells = dict(zip(table.well.unique(), [0.9, 1.1, 1.08, 0.93, 0.88, 1.1], strict=True))
    table["OD"] *= table.well.map(wells)
    fit = cpb.fit(LOGISTIC.set(**TRUTH), table, "N0,C", {"number": "OD"}, **COURSE)
    assert "replicates" in fit.warning_codes


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"strain": lambda x: x.replicate.map({"a": "wt", "b": "mutant"})},
            {},
            "differ with strain",
        ),
        ({"OD": "TNTC"}, {}, "names no limit"),
        ({"time": "steady"}, {}, "never steady"),
        ({}, {"before": {"dose": 0}}, "no --before"),
        ({}, {"time": None, "inoculum": None}, "differ with time"),
        ({}, {"inoculum": None}, "--before dose=0"),
        ({}, {"inoculum": {"number": "N1"}}, "N1"),
        ({}, {"noise": 0}, "Leave it free"),
        ({}, {"gate": {"OD": (0, 1)}}, "--gate is for single cells"),
        ({}, {"observe": {"numbr": "OD"}}, "numbr"),
    ],
)
def test_refusals(change, options, message):
    options = {"observe": {"number": "OD"}} | COURSE | options
    with pytest.raises(cpb.InputError, match=message):
        cpb.fit(LOGISTIC, growth_curves().assign(**change), "r", **options)


@pytest.mark.mpi
def test_a_stopped_fit_resumes_and_writes_its_files(shared_path):
    arguments = LOGISTIC, growth_curves(), list(TRUTH), {"number": "OD"}
    options = COURSE | {"out": shared_path / "fit"}
    with pytest.raises(KeyboardInterrupt):
        cpb.fit(*arguments, progress=lambda text: "start 2" in text, **options)
    with pytest.raises(cpb.InputError, match="differs in inoculum"):
        cpb.fit(*arguments, resume=True, **options | {"inoculum": {"number": "2*N0"}})
    fit = cpb.fit(*arguments, resume=True, **options)
    assert covers(fit, {"r": 0.8, "C": 1.2}) and cpb.load(options["out"]).to_dict() == fit.to_dict()
    rows = pd.read_csv(options["out"] / "fit_samples.csv")
    assert list(rows.fitted) == approx(
        logistic(rows.time, rows.dose, **values(fit, TRUTH)), rel=1e-6
    )
