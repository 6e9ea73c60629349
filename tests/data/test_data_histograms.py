"""Tables whose rows are the bins of a histogram."""

import numpy as np
import pandas
import pytest
from measured import parameters, read, readings, write

from cpbfem import InputError

COUNTS = [1, 0, 7, 12, 9, 4, 0, 2]
LOW = np.arange(8) * 30
HIGH = LOW + 30


@pytest.mark.parametrize(
    ("columns", "channel"),
    [
        ({"GFP": LOW + 15}, "GFP"),
        ({"GFP": [f"{low}-{low + 30}" for low in LOW]}, "GFP"),
        ({"GFP": [f"{low} – {low + 30}" for low in LOW]}, "GFP"),
        ({"GFP": pandas.IntervalIndex.from_arrays(LOW, HIGH)}, "GFP"),
        ({"GFP low": LOW, "GFP high": HIGH}, "GFP"),
        ({"GFP_min": LOW, "GFP_max": HIGH}, "GFP_max"),
        ({"bin start": LOW, "bin end": HIGH}, "GFP"),
        ({"from": LOW, "to": HIGH, "GFP": HIGH}, "GFP"),
        ({"GFP upper edge": HIGH}, "GFP upper edge"),
        ({"left": LOW}, "left"),
    ],
)
def test_bins_are_intervals(tmp_path, columns, channel):
    frame = pandas.DataFrame(columns | {"count": COUNTS})
    frame.to_csv(tmp_path / "a.csv", index=False)
    for table in frame, tmp_path / "a.csv":
        (sample,) = read(table, [channel]).samples
        assert readings(sample) == np.repeat(LOW + 15, COUNTS).tolist()
        assert sample.ends[0].tolist() == [0, 30, 60, 90, 120, 150, 180, 210, 240]


@pytest.mark.parametrize(
    ("bins", "ends"),
    [
        (["<10", "10-15", "15-100", ">100"], [10, 15, 100]),
        (["0-4", "5-9", "10-19", "20+"], [-0.5, 4.5, 9.5, 19.5]),
    ],
)
def test_bins_may_be_uneven_open_or_of_whole_numbers(bins, ends):
    (sample,) = read(pandas.DataFrame({"GFP": bins, "count": 10})).samples
    assert sample.ends[0].tolist() == ends
    assert np.histogram(sample.readings, [-np.inf, *ends[-3:], np.inf])[0].tolist() == [10] * 4


@pytest.mark.parametrize("order", ["k", "GFP"])
@pytest.mark.parametrize("title", ["count", "# of cells", "Frequency", "n"])
def test_each_sample_has_its_histogram(order, title):
    table = pandas.DataFrame(
        {"k": np.repeat([1, 2], 8), "GFP": [*LOW + 15] * 2, title: COUNTS + COUNTS[::-1]}
    )
    data = read(table.sort_values(order, kind="stable"))
    assert parameters(data) == [{"k": 1}, {"k": 2}]
    assert readings(data.samples[0]) == np.repeat(LOW + 15, COUNTS).tolist()
    assert ["read as a histogram" in note for note in data.notes] == [True]


@pytest.mark.parametrize("labels", [LOW, HIGH, np.geomspace(1, 1000, 8).round(2), np.arange(8)])
def test_wide_bins_need_their_ends(labels):
    with pytest.raises(InputError, match="low ends, middles or high ends"):
        read(pandas.DataFrame({"GFP": labels, "count": COUNTS}))


def test_narrow_bins_do_not():
    (sample,) = read(pandas.DataFrame({"GFP": 5000 + LOW, "count": COUNTS})).samples
    assert readings(sample) == np.repeat(5000 + LOW, COUNTS).tolist()


def test_a_sheet_may_list_tallies_of_counts(tmp_path):
    write(tmp_path / "a", "GFP,count", *(f"{i},{2 ** (7 - i)}" for i in range(8)))
    (sample,) = read(write(tmp_path / "s", "file", "a"), counts=True).samples
    assert np.bincount(sample.readings[:, 0].astype(int)).tolist() == [128, 64, 32, 16, 8, 4, 2, 1]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"GFP": LOW + 15, "frequency": np.divide(COUNTS, 35)}, {}, "whole numbers of cells"),
        ({"GFP": LOW + 15, "count": [*COUNTS[:7], None]}, {}, "row 7, count: the cell is empty"),
        ({"GFP": np.arange(24), "A1": COUNTS * 3}, {}, "looks like a histogram"),
        ({"GFP": np.arange(24) ** 2, "count": COUNTS * 3}, {}, "looks like a histogram"),
        ({"GFP": ["0-4", "5-9"], "count": 20}, {"counts": True}, "each count by itself"),
        ({"GFP": ["0-4", "4-2"], "count": 20}, {}, "row 1: this is no bin"),
    ],
)
def test_faults_are_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        read(pandas.DataFrame(columns), **options)


def test_a_background_needs_bins_that_show_its_shape():
    table = pandas.DataFrame({"GFP": LOW + 15, "count": COUNTS})
    with pytest.raises(InputError, match="hides its shape"):
        read(table, background=table.assign(count=[100, 3, 0, 0, 0, 0, 0, 0]))


def test_cells_may_have_a_column_of_counts():
    random = np.random.default_rng(0)
    counts = random.poisson(3, 300)
    for values in random.gamma(2, 50, 300), counts[::-1], np.sort(counts):
        extremes = {"GFP_min": values * random.random(300), "GFP_max": values + random.random(300)}
        table = pandas.DataFrame({"id": range(300), "GFP": values, "count": counts} | extremes)
        data = read(table, gate={"id": (0, 300)})
        assert (readings(data.samples[0]), data.notes) == (values.tolist(), ())
