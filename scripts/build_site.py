"""Build the manual into site/ with Sphinx. A broken link fails the build.

The pages are plain Markdown, which a git host shows as it is. What only Sphinx needs is added here,
to a copy: the table of contents, a page and a notebook for each demo, and the API reference.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext
from sphinx.cmd.build import main as sphinx_build

ROOT = Path(__file__).resolve().parents[1]
LINKED_FILES = "LICENSE", "CITATION.cff", "environment.yml", "scripts/slurm.sh"


def copy_pages(source: Path) -> None:
    shutil.copytree(ROOT / "docs", source / "docs")
    shutil.copy(ROOT / "README.md", source / "index.md")
    shutil.copy(ROOT / "CHANGELOG.md", source)
    for name in LINKED_FILES:
        (source / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    for page in source.rglob("*.md"):
        text = re.sub(r"(\]\([./]*demos/\w+)\.py\)", r"\1.md)", page.read_text())
        page.write_text(text.replace("README.md", "index.md"))


def add_contents(source: Path) -> None:
    """The sidebar has the sections and pages of the README's own list."""
    index = source / "index.md"
    manual = index.read_text().partition("\n## Manual\n")[2]
    for section in manual.split("\n### ")[1:]:
        title, pages = section.partition("\n")[0], re.findall(r"\]\((\S+)\.md\)", section)
        append_toctree(index, pages, title)
    gallery = source / "docs/gallery.md"
    append_toctree(gallery, re.findall(r"\]\((\.\./demos/\w+)\.md\)", gallery.read_text()))
    append_toctree(source / "docs/reference.md", ["api"])


def append_toctree(page: Path, pages: list[str], caption: str = "") -> None:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    lines = ["", "```{toctree}", *options, *dict.fromkeys(pages), "```", ""]
    page.write_text(page.read_text() + "\n".join(lines))


def add_demo(demo: Path, folder: Path) -> None:
    """Its page shows what it printed and drew, before the last cell, which draws the conclusion."""
    notebook, name = jupytext.read(demo), demo.stem
    jupytext.write(notebook, folder / f"{name}.ipynb")
    shutil.copy(demo, folder)
    cells = [
        cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for cell in notebook.cells
    ]
    printed = (ROOT / f"docs/figures/gallery/{name}.txt").read_text()
    figure = f"![The demo's figure](../docs/figures/gallery/{name}.png)"
    cells[-1:-1] = [f"```text\n{printed}```", figure]
    cells.append(f"Download the [script]({name}.py) or the [notebook]({name}.ipynb).")
    (folder / f"{name}.md").write_text("\n\n".join(cells) + "\n")


def build() -> int:
    shutil.rmtree(ROOT / "site", ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        copy_pages(source)
        add_contents(source)
        (source / "demos").mkdir()
        for demo in (ROOT / "demos").glob("*.py"):
            add_demo(demo, source / "demos")
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(ROOT / "docs")]
        return sphinx_build([*options, "--doctree-dir", folder, str(source), str(ROOT / "site")])


if __name__ == "__main__":
    sys.exit(build())
