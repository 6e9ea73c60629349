"""The voltages of the detectors, which set the scale of their readings."""

from collections.abc import Mapping

from ...._errors import InputError
from ..table import Table
from .keywords import as_number, detector


class Voltages:
    """Holds all files to the voltage at which a channel was first seen."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[float, str]] = {}

    def check(self, table: Table, column: int, channel: str) -> None:
        if not (voltage := _voltage(table.keywords, column + 1)):
            return
        first, name = self._first.setdefault(channel, (voltage, table.name))
        if voltage != first:
            raise InputError(
                f"the detector of {channel} had the voltage {first:g} in {name} and {voltage:g} in "
                f"{table.name}, so their readings are on different scales. Fit the files of each "
                "voltage apart, with a background of that voltage. Or convert all to one scale "
                "with calibration beads, and give them as CSV files."
            )


def _voltage(keywords: Mapping[str, str], number: int) -> float | None:
    return as_number(keywords.get(f"$P{number}V") or _of_cellquest(keywords, number))


def _of_cellquest(keywords: Mapping[str, str], number: int) -> str:
    """BD$WORD13 is the first detector's. BD$PnN lists them all, even those not recorded."""
    names = (keywords[key] for n in range(1, 10) if (key := f"BD$P{n}N") in keywords)
    detectors = list(dict.fromkeys(detector(name)[0] for name in names))
    own, _ = detector(keywords.get(f"$P{number}N", ""))
    return keywords.get(
        f"BD$WORD{13 + detectors.index(own) if own in detectors else 12 + number}", ""
    )
