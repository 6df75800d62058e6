"""Every example in the README and the docs runs, and prints what the page says it does."""

import re
import subprocess
import sys

import pandas as pd
import pytest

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


def run(script, *arguments, folder):
    command = [sys.executable, ROOT / "docs" / "examples" / script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_quickstart(tmp_path):
    assert "partial log-likelihood = -597.12" in run("quickstart.py", folder=tmp_path)


def test_reproduce_paper(tmp_path):
    assert "108 rows" in run("reproduce_paper.py", "--replicates", "2", folder=tmp_path)
    for name in ["larynx", "lung"]:
        table = pd.read_csv(tmp_path / "results" / f"{name}.csv").pivot(
            index="width", columns="ties"
        )
        assert (table.apl.pb >= table.apl.max(axis=1)).all()
    assert len(list(tmp_path.glob("results/*.png"))) == 4


def test_choose_tie_method(tmp_path):
    assert "calibrated" in run("choose_tie_method.py", "--replicates", "2", folder=tmp_path)
    assert len(list(tmp_path.glob("results/*.png"))) == 2
