"""Gather the manual's sources in a folder: python docs/sphinx/assemble.py FOLDER

The pages keep their places relative to each other, so their links work both here and in the repository.
"""

import re
import shutil
import sys
from pathlib import Path

from gallery import write_gallery

ROOT = Path(__file__).resolve().parents[2]
MODULES = ["ratprec", "ratprec.functions", "ratprec.integrators", "ratprec.problems", "ratprec.petsc"]
# Names that an earlier module exports too. Sphinx describes each object once.
REPEATED = {"ratprec.problems": "DarcyStokesPreconditioner"}
LINK = re.compile(r"\]\((?!\w+:)([^)#]+)")


def copy_page(page: Path, folder: Path) -> None:
    """With the files that it links to. The README becomes the front page."""
    text = page.read_text(encoding="utf-8")
    for link in LINK.findall(text):
        linked = (page.parent / link).resolve()
        if linked.is_file() and linked.suffix != ".md":
            (copy := folder / linked.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(linked, copy)
    target = folder / ("index.md" if page.name == "README.md" else page.relative_to(ROOT))
    target.write_text(text.replace("](../README.md", "](../index.md"), encoding="utf-8")


def pages_by_kind() -> dict[str, list[str]]:
    """As in the README's table of the manual, whose first column begins each kind."""
    manual = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual")[2]
    kinds: dict[str, list[str]] = {}
    for kind, page in re.findall(r"^\|([^|]*)\|[^|]*\((docs/[^)]+)\)", manual, re.MULTILINE):
        if kind.strip():
            pages = kinds[kind.strip()] = []
        pages.append(page)
    return kinds


def write_reference(folder: Path) -> list[str]:
    (folder / "reference").mkdir()
    for module in MODULES:
        (folder / f"reference/{module}.rst").write_text(
            f"{module}\n{'=' * len(module)}\n\n.. automodule:: {module}\n"
            "   :members:\n   :imported-members:\n   :undoc-members:\n"
            f"   :exclude-members: {REPEATED.get(module, '')}\n"
        )
    return [f"reference/{module}" for module in MODULES]


def toctree(caption: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def main(folder: Path) -> None:
    (folder / "docs").mkdir(parents=True)
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        copy_page(page, folder)
    with (folder / "index.md").open("a", encoding="utf-8") as front:
        for kind, pages in pages_by_kind().items():
            front.write(toctree(kind, pages))
        front.write(toctree("Gallery", write_gallery(ROOT / "scripts", folder)))
        front.write(toctree("Docstrings", write_reference(folder)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
