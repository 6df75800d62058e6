"""Every public name has a numpydoc docstring that matches its signature, and whose example runs."""

import dataclasses
import doctest
import inspect
import re
import warnings
from typing import NoReturn

import pytest
from numpydoc.docscrape import NumpyDocString

import lifelines_pb
from docs.extensions import public_names


def surface():
    """Each name with its object, and with its class if it is a member. Shared ones come once."""
    top = public_names.results()
    for module in public_names.modules():
        top |= public_names.exported(module)
    found = {id(value): (name, value, None) for name, value in top.items()}
    for owner, cls in top.items():
        for name, value in public_names.members(cls).items() if inspect.isclass(cls) else []:
            found.setdefault(id(value), (f"{owner}.{name}", value, cls))
    return list(found.values())


def docstring(value):
    return inspect.cleandoc(value.__doc__ or "")  # inspect.getdoc would take a base class's


def example_code(value):
    return "".join(step.source for step in doctest.DocTestParser().get_examples(docstring(value)))


def arguments(value):
    """What a caller passes. Nobody calls a warning, or the class of a result."""
    is_warning = inspect.isclass(value) and issubclass(value, Warning)
    if is_warning or isinstance(value, property) or value in public_names.results().values():
        return []
    found = inspect.signature(value).parameters.values()
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(parameter.kind, "") + parameter.name
        for parameter in found
        if parameter.name != "self"
    ]


def attributes(cls):
    """Those that are neither properties nor the constructor's arguments."""
    if dataclasses.is_dataclass(cls):
        names = {field.name for field in dataclasses.fields(cls)}
    elif inspect.isfunction(cls.__init__):
        stores = re.findall(r"(?m)^ *(self\.[\w., ]+)(?::.*?)? = ", inspect.getsource(cls.__init__))
        names = set(re.findall(r"self\.(\w+)", " ".join(stores)))
    else:
        names = set()
    public = {name for name in names if not name.startswith("_")}
    return public - {*arguments(cls), *public_names.members(cls)}


def names_in(section):
    return [name.strip() for entry in section for name in entry.name.split(",")]


def faults(name, value, owner):
    if not docstring(value):
        yield "no docstring"
        return
    if inspect.isfunction(value) and not value.__code__.co_filename.startswith(PACKAGE):
        yield "inherited from lifelines, with lifelines' docstring"
        return
    sections = NumpyDocString(docstring(value))
    if not sections["Summary"]:
        yield "no summary"
    if (documented := names_in(sections["Parameters"])) != arguments(value):
        yield f"documents the parameters {documented}, and takes {arguments(value)}"
    for entry in sections["Parameters"] + sections["Attributes"]:
        if not entry.desc or not (entry.type or entry.name.startswith("*")):
            yield f"{entry.name} lacks a type or a description"
    if inspect.isclass(value):
        if missing := attributes(value) - set(names_in(sections["Attributes"])):
            yield f"does not document the attributes {sorted(missing)}"
    elif inspect.isfunction(value):
        returns = inspect.signature(value).return_annotation not in (None, NoReturn)
        if returns != bool(sections["Returns"]):
            yield "its Returns section and its annotation disagree"
    if isinstance(value, property):  # may share the example of its class, or of another member
        shown = "".join(map(example_code, [owner, *public_names.members(owner).values()]))
    else:
        shown = example_code(value) if sections["Examples"] else ""
    is_result = name in public_names.results()
    if not (shown if is_result else re.search(rf"\b{name.split('.')[-1]}\b", shown)):
        yield "no example uses it"


PACKAGE = lifelines_pb.__path__[0]
SURFACE = surface()


@pytest.mark.parametrize(("name", "value", "owner"), SURFACE, ids=[entry[0] for entry in SURFACE])
def test_docstring(name, value, owner):
    assert list(faults(name, value, owner)) == []
    example = doctest.DocTestParser().get_doctest(docstring(value), {}, name, None, None)
    runner = doctest.DocTestRunner(None, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):  # lifelines' warnings are of these kinds
            warnings.simplefilter("error", category)
        assert runner.run(example, out=report.append).failed == 0, "".join(report)


def test_the_walk_reaches_members_and_results():
    reached = {name for name, _, _ in SURFACE}
    assert {"pmf", "run_study", "Study.plot", "StandardizedSurvival.restricted_mean"} <= reached
    assert {"ExactPBCoxFitter.anova", "ExactPBCoxTimeVaryingFitter.fit"} <= reached
    assert all(module.__doc__ for module in public_names.modules())


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("width :", "step :", "documents the parameters"),
        ("width : float or time span", "width", "lacks a type"),
        ("Returns", "Warns", "Returns section"),
        (">>> ", "", "no example"),
    ],
)
def test_a_spoilt_docstring_is_caught(old, new, fault, monkeypatch):
    function = lifelines_pb.group_times
    monkeypatch.setattr(function, "__doc__", function.__doc__.replace(old, new))
    with warnings.catch_warnings(action="ignore"):
        assert fault in " ".join(faults("group_times", function, None))
