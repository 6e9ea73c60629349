"""Bursts as people write them."""

import pytest

import cpbfem as cpb

HEAD = '[parameters]\nk = 10\nb = 8\n[rates]\nx = "-x"\n[division]\npartition = "none"\nm = 0\n'


@pytest.mark.parametrize(
    "table",
    [
        '[bursts]\nx = { rate = "k*hill(x, 45, 4)", size = "b" }',
        "[Bursts]\r\nx = { Size = “b”, RATE = 'k*hill(x, 45, 4)' }  # comment",
        "[bursts.x]\nrate = k*hill(x, 45, 4)\nsize = b",
        "[bursts]\nx = { rate = k*hill(x, 45, 4), size = b }",
    ],
)
def test_spellings(table):
    bursts = {"x": {"rate": "k*hill(x, 45, 4)", "size": "b"}}
    clean = cpb.Model({"x": "-x"}, {"k": 10, "b": 8}, bursts=bursts, partition="none", m=0)
    model = cpb.models.load(HEAD + table)
    assert repr(model) == repr(clean) and "bursts=" in repr(clean)
    assert not model._cell.notes


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('z = { rate = "k", size = "b" }', "line 10, bursts of z: unknown species 'z'"),
        ('x = { rate = "k", size = -1 }', "line 10, bursts of x: the size -1 is -1"),
        ('x = { rate = "k", size = "b - 8" }', "bursts of x: the size b - 8 is 0"),
        ('x = { rate = "k", size = "b*x" }', "size: it depends on x"),
        ('x = { rate = "k", size = "mean(x)" }', "size: it depends on mean"),
        ('x = { rate = "k" }', "the size is missing"),
        ('x = { rate = "k", sise = 1 }', "Did you mean 'size'"),
        ('x = { rate = "q", size = 1 }', "bursts of x: rate: .*'q'"),
        ('x = "k"', "not a rate and a size"),
    ],
)
def test_mistakes_are_named(entry, words):
    with pytest.raises(cpb.InputError, match=words):
        cpb.models.load(f"{HEAD}[bursts]\n{entry}")


def test_values_are_checked_when_they_are_set():
    model = cpb.models.load(HEAD + '[bursts]\nx = { rate = "k", size = "b" }')
    with pytest.raises(cpb.InputError, match="bursts of x: the size b is -2"):
        model.set(b=-2)
    with pytest.raises(cpb.InputError, match='"none" has no f'):
        model.set(f=0.5)
