"""The models that come with cpbfem. `values` are as for `Model.set`."""

from typing import Any

from .model import Model


def toggle(**values: Any) -> Model:
    """The genetic toggle switch: Eqs. 3.1 and 3.2 of Chrysinas et al., with their parameters."""
    rates = {
        "x": "a1/(1 + y^beta) - delta*x",
        "y": "a2/(1 + (x/(1 + iptg/K)^n)^gamma) - delta*y",
    }
    parameters: dict[str, Any] = {"iptg": "10 uM", "a1": 156.25, "a2": 15.6, "beta": 2.4}
    parameters |= {"gamma": 1, "n": 2.00015, "K": "29.618 uM", "delta": 0.005}
    return Model(rates, parameters, f=0.5, m=0.35, name="toggle").set(**values)


def feedback(**values: Any) -> Model:
    """One gene that activates itself. It is bistable for rho from about 0.083 to 0.143."""
    rates = {"x": "(basal*rho + x^2)/(rho + x^2) - delta*x"}
    parameters = {"rho": 0.1, "basal": 0.03, "delta": 0.05}
    return Model(rates, parameters, f=0.5, m=2, name="feedback").set(**values)


def ring(**values: Any) -> Model:
    """Three genes, each repressing the next with the Hill exponent n."""
    rates = {
        "x": "a1/(1 + z^n) + basal - d1*x",
        "y": "a2/(1 + x^n) + basal - d2*y",
        "z": "a3/(1 + y^n) + basal - d3*z",
    }
    parameters = {"a1": 6, "a2": 5, "a3": 4, "n": 2, "basal": 0.2, "d1": 0.1, "d2": 0.2, "d3": 0.3}
    return Model(rates, parameters, f=0.4, m=0.5, name="ring").set(**values)


BUILT_IN = {"toggle": toggle, "feedback": feedback, "ring": ring}
