"""Run the manual's examples and the demos. As a script, it renews their outputs and figures.

A page's examples run in order in one folder. A model's first line may name its file. A `text`
block after an example holds what that prints, and figures/PAGE/NAME.png is the NAME.png it draws.
"""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DEMOS = sorted((ROOT / "demos").glob("*.py"))
GALLERY = ROOT / "docs/figures/gallery"
EXAMPLE = re.compile(
    r"^```(?P<language>python|toml|antimony|console)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?",
    re.M | re.S,
)


def run_page(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each example, with what it prints when it is run in the working folder."""
    namespace: dict[str, object] = {}
    for example in EXAMPLE.finditer(page.read_text()):
        code = example["code"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "python":
                exec(compile(code, page.name, "exec"), namespace)
            elif example["language"] == "console":
                for line in re.findall(r"^\$ cpbfem (.*)", code.replace("\\\n", " "), re.M):
                    run_command(shlex.split(line, comments=True))
            elif name := re.match(r"# (\S+\.(?:toml|ant))\n", code):
                Path(name[1]).write_text(code)
        yield example, printed.getvalue()


def run_command(words: list[str]) -> None:
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    command = [sys.executable, "-m", "cpbfem", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(done.stderr)
    if target:
        Path(target).write_text(done.stdout)
    print(done.stdout, end="")
    for warning in re.findall(r"^cpbfem: warning: .*", done.stderr, re.M):
        print(textwrap.fill(warning, 96))


def run_demo(demo: Path) -> tuple[dict[str, object], str]:
    """Its variables, and what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        variables = runpy.run_path(str(demo))
    return variables, printed.getvalue()


def figures_of(page: Path) -> list[Path]:
    links = re.findall(rf"\]\((figures/{page.stem}/\S+\.png)\)", page.read_text())
    return [page.parent / link for link in links]


def keep_figure(target: Path) -> None:
    """The newest drawing of that name, with few colours so that it is small."""
    drawn = max(Path().rglob(target.name), key=lambda path: path.stat().st_mtime)
    target.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(drawn) as image:
        image.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(target, optimize=True)


def renew(path: Path) -> None:
    if path in DEMOS:
        printed = run_demo(path)[1]
        keep_figure(GALLERY / f"{path.stem}.png")
        (GALLERY / f"{path.stem}.txt").write_text(printed)
        return
    text = path.read_text()
    for example, printed in reversed(list(run_page(path))):
        if example["shown"] is not None:
            text = text[: example.start("shown")] + printed + text[example.end("shown") :]
    path.write_text(text)
    for figure in figures_of(path):
        if figure.parent != GALLERY:  # which the demos draw
            keep_figure(figure)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *DEMOS]:
        print(path.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            renew(path)
