"""Whether readings are counts of molecules, as the user says or may have forgotten to say."""

import numpy as np

from .._errors import InputError
from .data import Data

_SMALL = 100  # a median up to which the chance in counting is a tenth of the reading, or more


def check_counts(data: Data, channels: list[str], counts: bool) -> list[str]:
    """Refuse counts that are not whole. Returns a note if readings look like counts."""
    cells = [sample.readings for sample in data.samples]
    for axis, channel in enumerate(channels):
        values = np.concatenate([x[:, axis] for x in (*cells, *data.backgrounds.values())])
        odd = values[(values < 0) | (values != values.round())]
        if counts and odd.size:
            raise InputError(
                f"{channel} has the reading {odd[0]:g}, which is no count. With --counts, give raw "
                "counts that are not normalised. For intensities, drop --counts."
            )
        if not (counts or odd.size) and min(np.median(x[:, axis]) for x in cells) <= _SMALL:
            return [
                f"The readings of {channel} are small whole numbers. If they count molecules, give "
                "--counts: without it the chance in counting is taken for differences between "
                "cells, and the estimates are wrong."
            ]
    return []
