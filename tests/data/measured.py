"""A model and small tables for the tests of reading data."""

from cpbfem import Model
from cpbfem._fitting.data import read_data
from cpbfem._model import cell_of

MODEL = cell_of(
    Model(
        {"x": "beta*dose^n/(K^n + dose^n) + k - x"},
        {"dose": "10 uM", "K": "20 uM", "k": 0.1, "n": 2, "beta": 5},
        f=0.5,
        m=1,
        doubling_time=1,
    )
)
VALUES = [100.5 * i - 250.25 for i in range(20)]


def read(data, channels=("GFP",), **options):
    return read_data(MODEL, data, channels, **options)


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def rows(template="{}"):
    """Twenty lines, each with one of VALUES."""
    return [template.format(value) for value in VALUES]


def readings(sample):
    return sample.readings[:, 0].tolist()


def parameters(data):
    return [sample.parameters for sample in data.samples]
