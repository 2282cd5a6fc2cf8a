"""The guides' examples run, and `help` explains every argument. `make docs` checks the manual's links."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest

import deportfolio
from deportfolio_local import deportfolio_local_searches
from deportfolio_variants import deportfolio_variants

ROOT = Path(__file__).parents[2]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readmes_example_finds_the_minimum():
    names = {}
    exec(examples("README.md")[0], names)
    assert names["result"].success and names["result"].fun < 1e-4


@pytest.mark.parametrize("page", ["solving", "slow-objectives", "ask-and-tell"])
def test_the_examples_of_a_guide_do_what_they_assert(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "".join(examples(f"docs/{page}.md"))
    assert "\nassert " in code
    exec(code, {})


def test_the_readme_links_every_page_and_nothing_that_is_missing():
    links = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert set((ROOT / "docs").glob("*.md")) <= {ROOT / link for link in links}


def test_the_readme_counts_the_built_in_engines():
    counts = f"{len(deportfolio_variants())} variants and {len(deportfolio_local_searches())} local searches"
    assert counts in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["minimize", "fit", "select", "Optimizer"])
def test_help_explains_every_argument(name):
    public = getattr(deportfolio, name)
    shown = pydoc.plain(pydoc.render_doc(public))
    explained = re.findall(r"^[ |]+(\w+): [A-Za-z]\S* \S+ \S", shown.partition("Args:")[2], re.MULTILINE)
    assert set(inspect.signature(public).parameters) - set(explained) == set()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: deportfolio\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(deportfolio.__all__) - set(listed) == {"Array", "hookimpl"}  # numpy's and pluggy's


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{deportfolio.__version__}"\n' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {deportfolio.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
