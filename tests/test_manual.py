"""Each page's Python blocks run in order, in an empty folder, and warn only where a comment says "# Warns"."""

import re
from contextlib import nullcontext

import pytest

import lexis as lx
from tests.helpers import ROOT


def blocks(page):
    """The code of each block, padded so that a traceback gives the page's own line."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, match.start(1)) + match[1] for match in found]


PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if blocks(page)]


def test_the_pages_are_found():
    assert {"follow-up", "models", "simulation"} <= {page.stem for page in PAGES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_runs(page, tmp_path, monkeypatch, r_data):
    code = blocks(page)
    for package, name in re.findall(r'load_(?:epi\(|r\("(\w+)", )"(\w+)"', "".join(code)):
        r_data(package or "Epi", name)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for block in code:
        with pytest.warns(lx.LexisWarning) if "# Warns" in block else nullcontext():
            exec(compile(block, str(page), "exec"), names)
