"""The Python blocks of the README and the manual run, page by page."""

import re
from pathlib import Path

import matplotlib
import pytest

import skhmtsr

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
PAGES = [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        above = "\n" * text.count("\n", 0, block.start(1))  # keeps the page's line numbers
        exec(compile(above + block[1], str(page), "exec"), namespace)


def test_readme_links_lead_somewhere():
    for target in re.findall(r"\]\((?!http)([^)#]+)", text_of(ROOT / "README.md")):
        assert (ROOT / target).exists(), target


def test_reference_lists_every_public_name():
    listed = set(text_of(ROOT / "doc" / "api.md").split())
    for name in set(skhmtsr.__all__) - {"__version__"}:
        inside = getattr(getattr(skhmtsr, name), "__all__", None)
        assert listed >= ({f"{name}.{each}" for each in inside} if inside else {name})
