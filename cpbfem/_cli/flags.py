"""The commands and their flags."""

import argparse
from functools import partial
from typing import NoReturn

from .. import __version__
from .._errors import InputError

_EXAMPLE = """example:
  cpbfem branch toggle --set f=0.25 --domain 5 --vary iptg=0:70uM --out results/toggle

exit status: 0 done, 1 the computation failed (what was reached is saved), 2 bad input"""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(words: list[str]) -> argparse.Namespace:
    # argparse would take a value that begins with a dash for the next flag.
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in ("--petsc", "--at"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _parser().parse_args(joined)


def _parser() -> Parser:
    parser = Parser(
        prog="cpbfem",
        description="How the products of a gene network are distributed over a growing population.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cpbfem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("steady", "a steady state and its stability", _steady),
        ("branch", "a bifurcation diagram: steady states as a parameter varies", _branch),
        ("simulate", "the population in time", _simulate),
        ("cycle", "a periodic state: an oscillation, or the long run of a protocol", _cycle),
        ("map", "a two-parameter bifurcation diagram: where the population is bistable", _map),
        ("fit", "fit a model to measured cells, or to growth and kill curves", _fit),
        ("demo", "the toggle switch's diagram, as in the paper and with all cells", lambda _: None),
        ("paper", "the figures and claims of Chrysinas et al.", _paper),
        ("convert", "print a model as a TOML file, to which you can add", _network),
        ("plot", "redraw a saved result", _plot),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_flags(command)
        _output(command, name)
    return parser


def _steady(command: Parser) -> None:
    _model(command)
    _start(command, "mean amounts or a saved result, near which to look")
    flag = partial(command.add_argument, action="store_true")
    flag("--all", help="every steady state that can be found")
    flag("--sensitivity", help="the means' derivatives by every parameter")
    flag("--check", help="check the result by a Monte Carlo simulation of single cells")


def _branch(command: Parser) -> None:
    _model(command)
    _range(command, "--vary", "the parameter and its range")
    _repeatable(command, "--at", "A,B,...", "values at which to give every state")
    _start(command, "follow only the branch through this state")
    command.add_argument("--step", help="the longest step, in logarithms of the means (0.35)")
    fitted = "the fit that the model comes from, whose errors give each fold an interval"
    command.add_argument("--fit", metavar="RESULT", help=fitted)
    cycles = "also follow the cycles that begin at Hopf points"
    command.add_argument("--cycles", action="store_true", help=cycles)
    _period(command)


def _cycle(command: Parser) -> None:
    _model(command)
    _start(command, "mean amounts or a saved result, from which to look")
    _period(command)


def _period(command: Parser) -> None:
    command.add_argument("--period", metavar="TIME", help="after which time in the rates repeats")


def _simulate(command: Parser) -> None:
    _model(command)
    command.add_argument("--until", required=True, metavar="TIME", help="when the run ends")
    _repeatable(command, "--at", "A,B,...", "times at which to give the state")
    _start(command, "the mean amounts at time 0, or a saved result (an SBML file's own)")
    spread = "the standard deviation of the amounts at time 0 (a fifth of each mean)"
    command.add_argument("--spread", metavar="SD", help=spread)
    knots = "a parameter over time: straight lines between these; a repeated time makes a jump"
    _repeatable(command, "--schedule", "NAME=TIME:VALUE,...", knots)
    command.add_argument(
        "--integrator",
        choices=["implicit", "rk4"],
        default="implicit",
        help="for the time steps (implicit)",
    )
    traces = "with --method cells, also keep the histories of so many single lineages"
    command.add_argument("--traces", metavar="N", type=int, default=0, help=traces)


def _map(command: Parser) -> None:
    _model(command)
    _range(command, "--vary", "the horizontal axis")
    _range(command, "--across", "the vertical axis")
    _repeatable(
        command, "--at", "A,B,...", "values of the second parameter at which to give every fold"
    )


def _fit(command: Parser) -> None:
    _model(command, fitting=True)
    add = command.add_argument
    add(
        "data",
        metavar="DATA",
        help="a table: a sheet with a `file` column, or one row a cell or a reading",
    )
    _repeatable(command, "--free", "K,n,b", "the parameters to fit, from the model's values")
    observed = (
        "the channel of one or two species, or a ratio such as x=YFP/RFP; or the column of a "
        "culture's number, medium, mean(x) or total(x)"
    )
    add("--observe", action="append", required=True, metavar="x=FL1", help=observed)
    add("--time", metavar="COLUMN", help="the time of each sample since its values were set")
    _repeatable(command, "--before", "dose=0", "a value until then, or `same` for a lasting one")
    inoculum = "the culture at time zero, in the place of a steady state; values may be parameters"
    add("--inoculum", metavar="number=N0,S=10", help=inoculum)
    add("--spread", metavar="SD", help="the standard deviation of the inoculum's contents")
    add("--wells", metavar="SHEET", help="what is in each well, if DATA has a column for each")
    add("--limit", metavar="VALUE", help="of detection: a culture's lower readings are censored")
    counts = "the readings count molecules, as in smFISH; or they do not"
    add("--counts", action=argparse.BooleanOptionalAction, help=counts)
    add(
        "--background",
        metavar="FILE|NAME=VALUE|free",
        help="autofluorescence, from cells without the reporter: a file, rows of DATA, or fitted; "
        "for cultures also a number",
    )
    add("--background-by", metavar="COLUMN", help="a background for each day or group")
    add("--scale", default="1", metavar="1|free", help="the reading of one unit of a species")
    add(
        "--noise",
        metavar="0|free",
        help="the detector's noise, as the SD of the logarithm (0 for cells, free for cultures)",
    )
    _repeatable(command, "--gate", "FSC=50:900", "keep the cells within this range")
    _repeatable(command, "--where", "strain=A", "keep the rows with this value")
    _repeatable(
        command, "--column", "iptg=IPTG_uM", "the column of a parameter, or of the `replicate`"
    )
    add("--data-set", metavar="N", help="which one to read in FCS files that hold several")
    spillover = "on if the readings in FCS files are raw, off to leave them (as the files show)"
    add("--compensation", choices=["on", "off"], help=spillover)
    add("--start", metavar="high|low|x=1,y=2", help="which of several stable states to fit")
    add("--starts", metavar="N", help="from how many guesses to search (3)")


def _paper(command: Parser) -> None:
    command.add_argument("--figure", type=int, action="append", metavar="N", help="2 to 10 (all)")
    command.add_argument("--resolution", metavar="N", help="mesh intervals, for a quick look")


def _plot(command: Parser) -> None:
    command.add_argument("result", metavar="RESULT", help="a result file or an output folder")
    measures = ["cv", "relaxation_time"]
    more = "for a diagram: also draw"
    command.add_argument(
        "--measure", action="append", default=[], choices=measures, help=f"{more} this"
    )
    command.add_argument(
        "--above", metavar="x=45", help=f"{more} the fraction of cells above this amount"
    )


def _network(command: Parser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="toggle, feedback, ring, or a TOML, SBML or Antimony file")
    _repeatable(command, "--set", "NAME=VALUE", "any parameter; repeatable")
    dilution = "whether the rates of an SBML or Antimony file count dilution by growth"
    add("--dilution", choices=["included", "absent"], help=dilution)
    add("--molecules", action="store_true", help="count them, and fire the reactions at random")


def _model(command: Parser, fitting: bool = False) -> None:
    _network(command)
    add = command.add_argument
    add("--each", metavar="NAME=A,B,...", help="one run for each value, on its own group of ranks")
    lineage = "follow one daughter of each division, as a mother machine does"
    add("--lineage", action="store_true", help=lineage)
    add = command.add_argument_group("numerics").add_argument
    add(
        "--domain",
        metavar="auto|5|5,8",
        help="cut off the cells above λ times the mean (auto: no cut-off)",
    )
    if fitting:
        methods = "finite elements, or for whole cultures the deterministic ODE model (fem)"
        add("--method", choices=["fem", "homogeneous"], help=methods)
    else:
        methods = "finite elements, the deterministic ODE model, or Monte Carlo simulation (fem)"
        add("--method", choices=["fem", "homogeneous", "cells"], help=methods)
        add("--scheme", choices=["upwind", "published"], help="ours, or the paper's (upwind)")
        add("--mesh", metavar="FILE", help="a Gmsh or XDMF mesh of the unit square; paper; graded")
        add("--cells", metavar="N", help="how many cells a Monte Carlo simulation follows")
    add("--solver", choices=["newton", "broyden"], help="for steady states (newton)")
    add("--resolution", metavar="N", help="mesh intervals per species (chosen for you)")
    what = "estimates" if fitting else "means"
    add("--tol", help=f"refine until the relative error of the {what} is below this")
    add("--no-stability", dest="stability", action="store_false", help="do not compute stability")
    add(
        "--seed",
        metavar="N",
        help=f"for {'the starts' if fitting else 'Monte Carlo simulations'} (0)",
    )
    add("--petsc", metavar="OPTIONS", help="for PETSc and SLEPc, such as '-snes_monitor'")


def _output(command: Parser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    if name != "convert":
        add("--out", metavar="DIR", help="the folder for the result file, tables and figures")
        add("--format", choices=["png", "pdf", "svg"], help="of the figures")
        add("--json", action="store_true", help="print one JSON document instead of a table")
    if name not in ("convert", "plot"):
        add("--overwrite", action="store_true", help="replace an earlier result in the folder")
        add("--resume", action="store_true", help="finish the run that was saved in the folder")
        add("--quiet", action="store_true", help="show no progress")
        add("--verbose", action="store_true", help="log each step, mesh and survived failure")
    codes = "do not print the warnings that have these codes"
    add("--ignore", action="append", default=[], metavar="CODE,...", help=codes)


def _range(command: Parser, flag: str, help: str) -> None:
    command.add_argument(flag, required=True, metavar="NAME=FROM:TO", help=help)


def _repeatable(command: Parser, flag: str, metavar: str, help: str) -> None:
    command.add_argument(flag, action="append", default=[], metavar=metavar, help=help)


def _start(command: Parser, help: str) -> None:
    command.add_argument("--start", metavar="x=1,y=2|RESULT", help=help)
