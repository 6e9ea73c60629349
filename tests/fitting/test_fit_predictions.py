"""The intervals that a fit gives the folds of a diagram."""

from dataclasses import replace

import numpy as np
import pytest
from measurements import FEEDBACK, drawn
from pytest import approx

import cpbfem as cpb

pytestmark = [pytest.mark.slow, pytest.mark.mpi]
RANGE = 0.04, 0.25


@pytest.fixture(scope="module")
def fit():
    found = [cpb.steady(FEEDBACK.set(rho=r), start={"x": x}) for r, x in ((0.06, 0.7), (0.2, 0.03))]
    return cpb.fit(FEEDBACK, drawn(found, "rho", 1000, 0), "basal,c", {"x": "x"}, starts=1)


@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_they_are_those_of_diagrams_at_other_values(fit, method):
    def folds(model, **options):
        diagram = cpb.branch(model, "rho", RANGE, method=method, **options)
        return sorted(diagram.folds, key=lambda fold: fold.value("rho"))

    def places(name, factor):
        model = fit.model.set(**{name: factor * fit.parameters[name]})
        return np.array([fold.value("rho") for fold in folds(model)])

    slopes = np.array(
        [(places(x, 1.02) - places(x, 0.98)) / 0.04 / fit.parameters[x] for x in fit.estimates]
    )
    covariance = [list(row.values()) for row in fit.covariance.values()]
    errors = np.sqrt(np.einsum("if,ij,jf->f", slopes, covariance, slopes))
    found = folds(fit.model, fit=fit)
    assert len(found) >= 1
    assert [np.ptp(fold.fit_interval) for fold in found] == approx(2 * 1.96 * errors, rel=0.02)


def test_the_covariance_is_that_of_the_intervals(fit):
    for name, one in fit.estimates.items():
        error = np.sqrt(fit.covariance[name][name])
        assert np.ptp(one.interval) == approx(2 * 1.96 * error, rel=0.01)


def test_another_model_or_an_older_fit_is_refused(fit):
    with pytest.raises(cpb.InputError, match="in the model, but was fitted"):
        cpb.branch(fit.model.set(basal=0.1), "rho", RANGE, fit=fit)
    with pytest.raises(cpb.InputError, match="Fit again"):
        cpb.branch(fit.model, "rho", RANGE, fit=replace(fit, covariance=None))
