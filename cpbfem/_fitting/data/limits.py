"""How much is read, and how little is enough."""

from ..._errors import InputError

MAX_TABLE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_AREA = 50_000_000  # rows times columns, filled or not
MAX_FCS_BYTES = 1_000_000_000
MAX_TITLE_LINES = 200
MAX_SAMPLES = 500
MAX_CONDITIONS = 96
MAX_CULTURES = 384  # conditions, in a fit to whole cultures
MAX_READINGS = 200_000
MAX_CELLS = 20_000_000
MIN_CELLS = 20


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the data have over {MAX_CELLS:,} cells, which is the limit. Use fewer samples, or "
            "export fewer cells of each."
        )
