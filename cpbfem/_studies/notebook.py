"""Progress in a notebook, as one line that is gone once the study ends."""

import sys
import time
from html import escape
from typing import Any

_SECONDS = 1.0  # before the line appears, and between its changes


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class NotebookProgress:
    def __init__(self) -> None:
        self._last, self._line = time.monotonic(), list[Any]()

    def __call__(self, text: str) -> None:
        if time.monotonic() > self._last + _SECONDS:
            done = getattr(text, "done", None)
            value = "" if done is None else f' value="{done:.3f}"'
            self._show(f"<progress{value}></progress> {escape(text)}")

    def close(self) -> None:
        if self._line:
            self._show("")

    def _show(self, html: str) -> None:
        from IPython.display import display

        self._last, content = time.monotonic(), {"text/html": html, "text/plain": ""}
        if self._line:
            self._line[0].update(content, raw=True)
        else:
            self._line.append(display(content, raw=True, display_id=True))
