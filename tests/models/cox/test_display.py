"""Summaries and plots, in which users' text stays text."""

import io

import pytest
from matplotlib import pyplot

from lifelines_pb import ExactPBCoxFitter, compare_ties
from tests.support.datasets import close, fit, messy

NOT_MATHEMATICS = r"$cost_\oops{$"


@pytest.mark.parametrize("style", [None, "ascii", "html", "latex"])
def test_the_header_describes_the_ties(rossi, style, capsys):
    ExactPBCoxFitter().fit(rossi, "week", "arrest").print_summary(4, style, study="Rossi")
    lines = capsys.readouterr().out.splitlines()
    for name, value in [
        ("tie method", "Poisson-binomial"),
        ("number of event times", "49"),
        ("largest tie", "5"),
        ("partial log-likelihood", "-597.1168"),
        ("study", "Rossi"),
    ]:
        assert any(name in line and value in line for line in lines)
    assert any("-0.3788" in line for line in lines)


def test_chosen_columns_and_an_odd_level(rossi, capsys):
    fitter = ExactPBCoxFitter(alpha=0.025).fit(rossi, "week", "arrest")
    fitter.print_summary(style="ascii", columns=["coef lower 97.5%", "p"])
    assert "coef lower 97.5%" in (text := capsys.readouterr().out) and "se(coef)" not in text


def test_progress(twelve, capsys):
    fit(twelve, formula="x", show_progress=True)
    text = capsys.readouterr().out
    assert "Iteration 1 (Efron)" in text and "-13.248919" in text and "success" in text


@pytest.mark.parametrize(
    ("style", "name", "escaped"),
    [("html", "<b>x</b>", "&lt;b&gt;x&lt;/b&gt;"), ("latex", "a_b & 5%", r"a\_b \& 5\%")],
)
def test_names_are_escaped(twelve, style, name, escaped, capsys):
    df = twelve[["T", "E", "x", "group"]].set_axis([f"{name}T", "E", name, f"{name}g"], axis=1)
    comparison = compare_ties(df, f"{name}T", "E", {name: {}}, strata=f"{name}g")
    for shown in [comparison, comparison.fitters[name]]:
        shown.print_summary(style=style)
        assert escaped in (text := capsys.readouterr().out) and name not in text


def test_plots_do_not_typeset_names():
    name = NOT_MATHEMATICS
    df = messy()[["T", "E", "x", "group"]].rename(columns={"x": name}).replace({"a": name})
    comparison = compare_ties(df, "T", "E", {name: {}}, strata="group")
    fitter = comparison.fitters[name]
    assert fitter.plot().get_yticklabels()[0].get_text() == name
    legend = fitter.plot_partial_effects_on_outcome(name, [0, 1])[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [
        f"{name}=0",
        f"{name}=1",
        "baseline",
    ]
    fitter.check_assumptions(df, show_plots=True)
    comparison.plot()
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO())  # typesetting that name would raise


def test_plots_show_the_fit(twelve):
    fitter = fit(twelve, formula="x + group")
    close(fitter.plot(hazard_ratios=True).lines[0].get_xdata(), sorted(fitter.hazard_ratios_))
    ax = fitter.plot_partial_effects_on_outcome(["x", "group"], [[0.25, "a"], [2, "b"]])
    subjects = twelve[:2].assign(x=[0.25, 2], group=["a", "b"])
    for line, (_, curve) in zip(ax.lines, fitter.predict_survival_function(subjects).items()):
        close(line.get_ydata(), [1, *curve], atol=0)
    with pytest.raises(KeyError, match="Did you mean 'group'"):
        fitter.plot_partial_effects_on_outcome("grop", ["a"])
