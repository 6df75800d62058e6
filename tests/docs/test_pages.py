"""Every example in the README and the docs runs, and prints what the page says it does."""

import re
import runpy
import sys
import warnings
from concurrent import futures

import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from tests.support.datasets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def words(output):
    return re.sub(r"time fit was run = .*", "", output).split()


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p)], ids=lambda p: p.name)
def test_examples(page, capsys):
    namespace = {}
    for code, output in EXAMPLE.findall(text(page)):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if output:
            assert words(printed) == words(output)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text(page)):
        assert (page.parent / target).exists(), target


def test_the_readme_and_the_navigation_list_every_page():
    pages = {page.stem for page in PAGES} - {"README", "index"}
    assert pages <= set(re.findall(r"(?m)^\| \[.*?\]\(docs/(.*?)\.md\)", text(ROOT / "README.md")))
    assert pages <= set(text(ROOT / "docs" / "index.md").splitlines())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a script in this process, which has the libraries loaded, and returns its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(futures, "ProcessPoolExecutor", lambda _: futures.ThreadPoolExecutor(1))

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        with warnings.catch_warnings(action="ignore", category=StatisticalWarning):
            runpy.run_path(str(ROOT / "docs" / "examples" / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_quickstart(run):
    assert "partial log-likelihood = -597.12" in run("quickstart.py")


def test_reproduce_paper(run, tmp_path):
    assert "108 rows" in run("reproduce_paper.py", "--replicates", "2")
    for name in ["larynx", "lung"]:
        table = pd.read_csv(tmp_path / "results" / f"{name}.csv").pivot(
            index="width", columns="ties"
        )
        assert (table.apl.pb >= table.apl.max(axis=1)).all()
    assert len(list(tmp_path.glob("results/*.png"))) == 4


def test_cost_of_ties(run, tmp_path):
    run("cost_of_ties.py", "--replicates", "2")
    table = pd.read_csv(tmp_path / "results" / "cost-of-ties.csv")
    bias = table[table.width == 0.2].set_index("ties").bias.abs()
    assert bias["efron"] > bias[["pb", "adjusted-profile"]].max()
    assert (tmp_path / "results" / "cost-of-ties.png").exists()


def test_choose_tie_method(run, tmp_path):
    assert "calibrated" in run("choose_tie_method.py", "--replicates", "2")
    assert len(list(tmp_path.glob("results/*.png"))) == 2
