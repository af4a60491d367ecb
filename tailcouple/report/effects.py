"""Figures of the surrogate's functional ANOVA."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from tailcouple.answer.findings import Findings, HasFindings, findings_of
from tailcouple.errors import TailcoupleError
from tailcouple.report import canvas
from tailcouple.report.canvas import BLUE, PALE, PLUM, SKY
from tailcouple.report.inputs import chosen

MOST_CURVES = 9
_MOST_BARS = 14
_FLAT = 0.01  # of the band: main effects that vary less are none
_LARGE = 10  # percent
_SMALLEST_INTERACTION = 0.1  # percent


def _main(found: Findings) -> dict[str, float]:
    """Each input's main effect in percent, the largest first."""
    main = found.sensitivity()["main"]
    if not np.nansum(main.values) + np.nansum(found.sensitivity()["interaction"].values):
        raise TailcoupleError(
            "The predicted output is the same for all inputs, so none has an effect."
        )
    anova = found.sensitivity()
    flat = np.ptp(anova["effect"].values) < _FLAT * (anova["effect_upper"] - anova["effect"]).max()
    if flat and main.sum() > _LARGE:  # Such shares come from the few points at which it differs.
        raise TailcoupleError(
            "The response is the same for nearly all values of the inputs, as an overflow is, so "
            "its variance says nothing. Go by the inputs' importance."
        )
    pairs = zip(main["input"].values.tolist(), main.values.tolist(), strict=True)
    return dict(sorted(pairs, key=lambda pair: -pair[1]))


@canvas.styled
def plot_anova(result: HasFindings) -> Figure:
    """The largest main effects and two-input interactions, as shares of the variance."""
    found = findings_of(result)
    terms = [(canvas.label(k), v, BLUE, "main effect") for k, v in _main(found).items()]
    interaction = found.sensitivity()["interaction"]
    names, shares = interaction["input"].values.tolist(), interaction.values
    for i, j in combinations(range(len(names)), 2):
        if shares[i, j] >= _SMALLEST_INTERACTION:
            name = f"{canvas.label(names[i], 20)} × {canvas.label(names[j], 20)}"
            terms.append((name, shares[i, j], PLUM, "interaction"))
    terms = sorted(terms, key=lambda term: -term[1])[:_MOST_BARS]
    rest = 100 - sum(term[1] for term in terms)
    if rest >= 0.05 and not found.question.law.correlated:
        terms.append(("all other terms", rest, PALE, "_rest"))

    figure, (axes,) = canvas.panels(1, 0.85 + 0.19 * len(terms))
    for row, (_, share, colour, kind) in enumerate(terms):
        bar = axes.barh(row, share, 0.68, color=colour, label=kind)
        axes.bar_label(bar, [f"{share:.1f}%"], padding=3, fontsize=7.5)
    axes.set_yticks(range(len(terms)), [term[0] for term in terms], parse_math=False)
    axes.tick_params("y", length=0)
    axes.set(xlim=(0, 1.1 * max(term[1] for term in terms)), ylim=(len(terms) - 0.4, -0.6))
    axes.set_xlabel("Share of the variance (%)")
    canvas.legend(figure)
    return figure


@canvas.styled
def plot_main_effects(result: HasFindings, inputs: Sequence[str] | None = None) -> Figure:
    """The average response against each input, with a 95% band; by default the nine largest."""
    found = findings_of(result)
    law, main, anova = found.fit.law, _main(found), found.sensitivity()
    largest = list(main)[:MOST_CURVES]
    names = chosen(
        law.columns, [n for n in law.columns if n in largest] if inputs is None else inputs
    )
    columns = 2 if len(names) in (1, 2, 4) else 4 if len(names) in (7, 8) else 3
    figure, grid = canvas.panels(len(names), 2.2 if len(names) <= 3 else 1.75, columns)
    for index, (axes, name) in enumerate(zip(grid, names, strict=True)):
        curve = anova.sel(input=name)
        x, lower, upper = (curve[key].values for key in ("value", "effect_lower", "effect_upper"))
        axes.fill_between(x, lower, upper, color=SKY, linewidth=0)
        axes.plot(x, curve["effect"].values, color=BLUE)
        unit = found.units.get(name, "") if name in found.fit.stated.columns else "normal score"
        text = f"mean of {name}" if name in law.fields else name
        axes.set_xlabel(canvas.label(text, 64 // columns, unit))
        axes.set_title(f"{main[name]:.1f}% of the variance", fontsize=7.5)
        axes.locator_params(nbins=4)
        if index:
            axes.sharey(grid[0])
        axes.tick_params(labelleft=index % columns == 0)
    response = anova.attrs["response"]
    text = canvas.label(response, unit=found.units.get(response, ""))
    figure.supylabel(text if len(response) <= 28 else "Response", fontsize=8)
    return figure
