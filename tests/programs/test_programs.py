"""Every program runs, at its smallest size."""

import pkgutil
import re
from importlib import import_module

import pytest

from tests import programs

MODULES = {
    found.name: f"tests.programs.{found.name}" + ".__main__" * found.ispkg
    for found in pkgutil.iter_modules(programs.__path__)
    if not found.name.startswith("test_")
}


@pytest.mark.parametrize("name", MODULES)
def test_a_quick_run_prints_figures(name, capsys, monkeypatch, tmp_path):
    program = import_module(MODULES[name])
    monkeypatch.chdir(tmp_path)
    program.main(program.QUICK)
    assert re.search(r"\d\.\d", capsys.readouterr().out)
