"""Columns that set no value: replicates are kept apart, and other kinds are not pooled."""

import numpy as np
import pandas
import pytest
from measured import read, write

from cpbfem import InputError


def cells(title, labels, factors=(1, 1.5, 2), each=200):
    readings = np.random.default_rng(0).gamma(4, 50, 3 * each) * np.repeat(factors, each)
    return pandas.DataFrame({title: np.repeat(labels, each), "GFP": readings})


def sheet(tmp_path, titles, *entries):
    for n, (_, part) in enumerate(cells("n", range(3)).groupby("n")):
        part.GFP.to_csv(tmp_path / f"{n}.csv", index=False)
    lines = (f"{n}.csv,{entry}" for n, entry in enumerate(entries))
    return write(tmp_path / "sheet.csv", f"file,{titles}", *lines)


def sizes(data):
    return [(sample.replicate, len(sample.readings)) for sample in data.samples]


@pytest.mark.parametrize("title", ["replicate", "Bio rep", "Replica", "day", "Well ID", "file"])
def test_replicates_are_samples_of_their_own(title):
    data = read(cells(title, [1, 2, 3]).sample(frac=1, random_state=0))
    assert (sorted(sizes(data)), data.notes) == ([("1", 200), ("2", 200), ("3", 200)], ())


def test_the_replicates_are_those_that_differ_most():
    table = cells("day", ["mon", "tue", "wed"]).assign(replicate=[1, 2] * 300)
    assert sizes(read(table.assign(image=np.arange(600) // 50))) == sizes(read(table))
    assert sizes(read(table)) == [("mon", 200), ("tue", 200), ("wed", 200)]


def test_replicates_with_too_few_cells_in_the_gate_are_joined():
    table = cells("well", ["A", "B", "C"]).assign(FSC=np.arange(600))
    assert sizes(read(table, gate={"FSC": (190, None)})) == [("A to B", 210), ("C", 200)]


def test_a_replicate_needs_its_name_in_every_row():
    with pytest.raises(InputError, match="row 400, replicate: the cell is empty"):
        read(cells("replicate", [1, 2, np.nan]))


KINDS = [
    ("strain", ["A", "B", "C"], "--where"),
    ("IPTG", [0, 10, 100], "--column"),
    ("variant", [1, 2, 3], "--column"),
    ("time", [0, 1, 2], "--time"),
    ("induction (h)", [0.5, 1, 2], "--time"),
]


@pytest.mark.parametrize(("title", "labels", "flag"), KINDS)
def test_kinds_that_read_differently_are_not_pooled(tmp_path, title, labels, flag):
    for table in cells(title, labels), sheet(tmp_path, title, *labels):
        with pytest.raises(InputError, match=f"readings differ with .*{flag}.*replicate="):
            read(table)
        assert [size for _, size in sizes(read(table, column={"replicate": title}))] == [200] * 3
        assert len(read(table, where={title: labels[0]}).samples[0].readings) == 200


def test_kinds_that_read_alike_are_pooled():
    data = read(cells("strain", ["A", "B", "C"], factors=[1] * 3))
    assert sizes(data) == [("", 600)]
    assert ["strain (A, B, C) read alike" in note for note in data.notes] == [True]


def test_other_measurements_are_no_labels(tmp_path):
    table, random = cells("area", [1, 2, 3]), np.random.default_rng(1)
    genes = {f"gene{n}": random.poisson(table.GFP * n / 1000) for n in (1, 10, 50)}
    table = table.assign(area=table.GFP.round(), Time=np.arange(600), **genes)
    assert (sizes(read(table)), read(table).notes) == ([("", 600)], ())
    listed = sheet(tmp_path, "n,replicate,OD,comments", "1,1,0.31,", "1,2,0.35,clog", "1,3,0.4,")
    assert read(listed).notes == ()


def test_a_listed_file_holds_one_time(tmp_path):
    cells("time", [0, 30, 60]).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"time \(0, 30, 60\).*its own file"):
        read(write(tmp_path / "s.csv", "file", "a.csv"))
