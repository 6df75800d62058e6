"""Writes docs/api/, a page for each public class and module, for autodoc to fill."""

import inspect
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import public_names
from sphinx.application import Sphinx
from sphinx.domains.python import PyClasslike, PyMethod, PyProperty


def _heading(title: str, line: str = "=") -> str:
    return f"{title}\n{line * len(title)}\n\n"


def _table(paths: list[str]) -> str:
    rows = "".join(f"   ~{path}\n" for path in paths)
    return f".. autosummary::\n   :signatures: none\n\n{rows}\n"


def _is_private(module: str) -> bool:
    return "._" in module


def _opening(module: str, name: str) -> str:
    title = name if _is_private(module) else f"{module}.{name}".removeprefix("lifelines_pb.")
    return f"{_heading(title)}.. currentmodule:: {module}\n\n"


def _class_page(module: str, name: str, cls: type) -> str:
    no_arguments = "()" if _is_private(module) else ""  # users never make a result themselves
    page = f"{_opening(module, name)}.. autoclass:: {name}{no_arguments}\n\n"
    for title, directive, kind in [
        ("Methods", "automethod", FunctionType),
        ("Properties", "autoproperty", property),
    ]:
        found = [own for own, value in public_names.members(cls).items() if isinstance(value, kind)]
        paths = [f"{name}.{own}" for own in sorted(found, key=lambda own: own != "fit")]
        if paths:
            page += _heading(title, "-") + (_table(paths) if len(paths) > 6 else "")
            page += "".join(f".. {directive}:: {path}\n\n" for path in paths)
    return page


def _function_page(module: str, name: str) -> str:
    return f"{_opening(module, name)}.. autofunction:: {name}\n"


def _module_pages(module: ModuleType) -> tuple[str, dict[str, str]]:
    """The module's section of the contents, and the pages of its names."""
    path, pages = module.__name__, {}
    for name, value in public_names.exported(module).items():
        pages[f"{path}.{name}"] = (
            _class_page(path, name, value) if inspect.isclass(value) else _function_page(path, name)
        )
    names = list(public_names.exported(module))
    return f"{_heading(path, '-')}.. automodule:: {path}\n\n{_table(names)}", pages


def _write(app: Sphinx) -> None:
    contents, pages = "", {}
    for module in public_names.modules():
        section, own = _module_pages(module)
        contents, pages = contents + section, pages | own
    contents += _heading("Results", "-") + "These are returned, and never imported.\n\n"
    for name, cls in public_names.results().items():
        contents += f"- `{name}`\n"
        pages[name] = _class_page(cls.__module__, name, cls)
    contents += "\n.. toctree::\n   :hidden:\n\n" + "".join(f"   api/{name}\n" for name in pages)

    folder = Path(app.srcdir) / "api"
    folder.mkdir(exist_ok=True)
    for old in folder.iterdir():
        old.unlink()
    for name, page in pages.items():
        (folder / f"{name}.rst").write_text(page, encoding="utf-8")
    (folder / "contents.txt").write_text(contents, encoding="utf-8")


def _without_private_module(directive: Any) -> type:
    class Directive(directive):
        def run(self) -> Any:
            if _is_private(self.options.get("module", "")):
                self.options["module"] = None
            return super().run()

    return Directive


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write)
    for name, directive in [("class", PyClasslike), ("method", PyMethod), ("property", PyProperty)]:
        app.add_directive_to_domain("py", name, _without_private_module(directive), override=True)
