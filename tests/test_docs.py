"""Every example in the docs, and every script in examples/, is run."""

import re
import runpy
import shlex
import shutil

import pytest

import rebayes_py as rb
from rebayes_py import cli

from .helpers import ROOT, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_a_scratch_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


def need_data_of(code):
    for name in re.findall(r'datasets\.load\("(\w+)"', code):
        need(name)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page):
    text, scope = page.read_text(encoding="utf-8"), {"__name__": __name__}
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / link).exists(), link
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            need_data_of(code)
            exec(compile(code, str(page), "exec"), scope)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            command, *words = shlex.split(line, comments=True)
            if command == "rebayes":
                assert cli.main(words) == 0, line
            elif command == "make":
                assert words[0] in targets, line


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, tmp_path, capsys):
    need_data_of(script.read_text(encoding="utf-8"))
    runpy.run_path(str(script), run_name="__main__")
    assert not re.search(r"\bnan\b", capsys.readouterr().out)
    assert list(tmp_path.glob("output/*.png"))


def test_the_readme_prints_what_it_shows(capsys):
    readme = PAGES[0].read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", readme, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == ["index.md"]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text(encoding="utf-8"), re.M)
    public = [*rb.__all__, *(f"datasets.{name}" for name in rb.datasets.__all__)]
    assert set(public) - set(listed) == {"datasets"}
