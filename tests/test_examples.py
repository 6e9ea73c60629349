"""The demos, and the examples in the README and the docs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
slow = pytest.mark.slow
# The resolution of each demo, and whether it is quick enough for `make test`.
DEMOS = {
    "antibiotic": (30, True),
    "feedback_loop": (16, False),
    "induction_pulse": (14, False),
    "intrinsic_noise": (24, False),
    "repressor_ring": (8, False),
    "toggle_memory": (16, False),
    "toggle_switch": (18, False),
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_demo_is_listed():
    assert {path.stem for path in (ROOT / "demos").glob("*.py")} == set(DEMOS)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if d[1] else slow) for n, d in DEMOS.items()]
)
def test_demo(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, str(DEMOS[name][0])])
    runpy.run_path(str(ROOT / "demos" / f"{name}.py"))
    assert capsys.readouterr().out
    assert min(path.stat().st_size for path in tmp_path.glob("*.png")) > 10_000


def blocks(page):
    return re.findall(r"^```(python|toml|console)\n(.*?)^```", page.read_text(), re.M | re.S)


@slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch, cpbfem):
    """A page's examples run in order in one folder. A TOML block's first line may name its file."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            Path(name[1]).write_text(text)
        elif language == "console":
            for line in re.findall(r"^\$ cpbfem (.*)", text.replace("\\\n", " "), re.M):
                done = cpbfem(*shlex.split(line, comments=True), timeout=900)
                assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
