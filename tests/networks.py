"""Small networks, each with a feature that once defeated the diagrams."""

from math import log

import cpbfem as cpb


def imported(text, **values):
    """Antimony, for cells that divide at the rate 1."""
    return cpb.models.load(text, dilution="absent", doubling_time=log(2), **values)


def invasion():
    """A toggle whose two kinds of cell almost never turn into each other."""
    rates = {
        "x": "a*747*(0.0685 + hill_repression(y, 217.0, 4)) - 0.033*x",
        "y": "1.64e+03*(0.0685 + hill_repression(x, 723.0, 4)) - 0.0491*y",
    }
    return cpb.Model(rates, {"a": 7.5}, f=0.29, m=(0.5, 0.3))


def self_activation(**values):
    """Decay keeps low cells low, while high cells divide faster."""
    rates = {"x": "a*4*(0.02 + hill(x, 2.5, 4)) - 0.6*x"}
    return cpb.Model(rates, {"a": 3}, f=0.5, m=0.5).set(**values)


def slow_switch():
    """A fast mRNA, and cells that switch only once in ten generations."""
    rates = {"x": "a*13.1*(0.0443 + hill(y, 318.0, 4)) - 5.84*x", "y": "205*x - 0.24*y"}
    return cpb.Model(rates, {"a": 2.19}, f=0.37, m=0)


def saturated():
    rates = {"x": "a*313*(0.0158 + hill(x, 299.0, 3)) - 313*x/(29.9 + x)"}
    return cpb.Model(rates, {"a": 2.15}, f=0.5, m=1)


def band():
    """Bistable only in a band of the signal s."""
    rates = {"x": "0.02 + 6*hill(s, 2, 4)*hill_repression(s, 3, 4)*x^2/(1 + x^2)"}
    return cpb.Model(rates, {"s": 1}, f=0.5, m=1)


def symmetric(**values):
    rates = {"x": "a/(1 + y^2) - x", "y": "a/(1 + x^2) - y"}
    return cpb.Model(rates, {"a": 10}, f=0.5, m=0).set(**values)


def stiff_toggle():
    """Its cells gather at a point, where the elements have growing modes of their own."""
    rates = {"x": "a*581*(0.00982 + 1/(1 + y/723)) - 10.9*x"}
    rates["y"] = "34600*(0.00508 + hill_repression(x, 48.8, 2)) - 7.17*y"
    return cpb.Model(rates, {"a": 3}, f=0.34, m=(2, 0.3))


def ridge():
    rates = {"x": "2.65*48.1*(0.0154 + hill(x, 15.8, 3))*hill_repression(y, 1580, 3) - 0.0153*x"}
    rates["y"] = "1.61e4*(0.0154 + hill(x, 15.8, 3)) - 0.25*y"
    return cpb.Model(rates, f=0.47, m=(2, 0))


def pileup():
    """A fast mRNA, which is at its balance in nearly all cells."""
    rates = {"x": "6.33*70*(0.0258 + hill(y, 105, 1)) - 18.6*x", "y": "38.2*x - 0.299*y"}
    return cpb.Model(rates, f=0.42, m=(1, 2))


def values(states, name="a"):
    return [state.parameters[name] for state in states]


def points(diagram):
    return [point for curve in diagram.branches for point in curve.points]


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def fast_selected():
    """Its cells gather at a point, and the power law makes the empty elements above divide fast."""
    return cpb.Model({"x": "a*219*(0.0289 + hill(x, 7.47, 4)) - 28.3*x"}, {"a": 2.48}, f=0.27, m=2)


def repressed_activator():
    """Its cells lie on a ridge, whose ratio moves infinitely fast where the pivot vanishes."""
    promoter = "(0.0395 + hill(x, 0.185, 2))"
    rates = {"x": f"1.536*a*{promoter}/(1 + y/650) - 3.15*x", "y": f"6868*{promoter} - 1.1*y"}
    return cpb.Model(rates, {"a": 2.57}, f=0.32, m=(0, 2))


def loop_of_three():
    """A positive loop with one fast species, whose quantiles converge slowly and unevenly."""
    rates = {
        "x": "1353*(0.0388 + hill(z, 13.3, 1)) - 0.505*x",
        "y": "32.042*(0.0241 + hill(x, 511, 2)) - 0.0312*y",
        "z": "323.328*(0.0066 + hill(y, 8.4, 4)) - 5.33*z",
    }
    return cpb.Model(rates, f=0.25, m=(0, 0.3, 0))


def fast_fold():
    """Its mRNA decays 19 times faster than cells divide."""
    rates = {"x": "a*11.4*(0.0227 + hill(y, 4.21, 4)) - 19*x", "y": "13.2*x - 0.781*y"}
    return cpb.Model(rates, {"a": 2.26}, f=0.5, m=(1, 0))
