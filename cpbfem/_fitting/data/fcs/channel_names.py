"""What the name of a channel tells."""

import re

_NO_DYE = re.compile(r"fsc|ssc|(fs|ss)\b|time|event|(pulse )?width|.*-w$", re.I)
_COMPENSATED = re.compile(r"(fj)?comp[-_ ]|<.*>$|.*[-_ (]comp(ensated)?\)?$", re.I)
_DETECTOR = re.compile(r"FL ?(\d+)|[^\s-]*", re.I)


def is_fluorescence(name: str) -> bool:
    return not _NO_DYE.match(name)


def is_compensated(name: str) -> bool:
    """As FlowJo marks what it exports: Comp-FITC-A, FJComp-FITC-A or <FITC-A>."""
    return bool(_COMPENSATED.match(name))


def detector(name: str) -> tuple[str, str]:
    """FL1 and " LOG" for "FL 1 LOG": the detector, and which of its signals this is."""
    match = _DETECTOR.match(name.upper())
    assert match
    return f"FL{match[1]}" if match[1] else match[0], match.string[match.end() :]
