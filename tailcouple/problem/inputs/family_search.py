"""Finding a `Family` for an input whose parameters are formulas, or the reason why it has none."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tailcouple.errors import SettingsError
from tailcouple.problem.formula import Formula
from tailcouple.problem.inputs.declared import Declared, Dependent, declared_at
from tailcouple.problem.inputs.exploring import explored, rarity
from tailcouple.problem.inputs.family import Family, Parents, evaluated
from tailcouple.problem.inputs.laws import Array, ends_of
from tailcouple.problem.inputs.layouts import Layout, layouts_of
from tailcouple.problem.inputs.marginal import marginal_of
from tailcouple.problem.inputs.tabulation import ACCEPTED, SCORES, Quantiles, knots_over, tabulate

_CHECKED_SCORES = np.arange(-112, 112) / 16 + 1 / 32  # between the table's own
_CHECKED_POINTS = 24  # besides those at which a formula is least or greatest
_MOST_AXES = 3
_MARGIN = 2.0  # In normal scores. A wider table also serves somewhat wider laws of the parents.


@dataclass(frozen=True)
class Ancestry:
    """An input's random parents as a function of `dimension` independent standard normals."""

    dimension: int
    random: Callable[[Array], dict[str, Array]]
    constants: Mapping[str, float]

    def __call__(self, u: Array) -> Parents:
        return {**self.constants, **self.random(u)}

    def terms(self, formulas: Sequence[Formula], margin: float = 0.0) -> tuple[Array, Array, int]:
        """The points of `explored`, these formulas' values there, and how many are extremes."""

        def function(u: Array) -> Array:
            return evaluated(formulas, self(u), len(u))

        extremes, spread = explored(function, self.dimension, margin)
        u = np.vstack([np.unique(extremes, axis=0), spread])
        return u, function(u), len(u) - len(spread)

    def place(self, u: Array) -> dict[str, float]:
        return {name: float(x[0]) for name, x in self.random(u[None]).items()}

    def refusal(self, where: str, u: Array, fault: Callable[[Array], str]) -> SettingsError:
        """For a `fault` at the point `u`. It names a likelier place with a fault, if it can."""
        inner = np.zeros_like(u)
        if fault(inner):
            u = inner
        else:
            for _ in range(6):
                middle = (inner + u) / 2
                inner, u = (inner, middle) if fault(middle) else (middle, u)
        place = " and ".join(f"{name} = {x:.6g}" for name, x in self.place(u).items())
        if not u.any():
            return SettingsError(f"{fault(u)}{f' That is where {place}.' if place else ''}")
        chance = f" (values this extreme have a probability of about {rarity(u):.1g})"
        return SettingsError(
            f"{where} has no valid distribution where {place}{chance}: {fault(u)} Keep the "
            "parameter valid there, with max(...) or min(...) in its formula, or with truncate on "
            "the inputs that it uses."
        )


def family_of(declared: Dependent, ancestry: Ancestry, where: str) -> Family:
    search = _Search(declared, ancestry, where)
    for layout, axes in search.layouts():
        for margin in (_MARGIN, 0.0) if axes == 1 else (0.0,):
            with suppress(SettingsError):
                if search.agrees(family := search.tabulated(layout, margin)):
                    return family
    raise SettingsError(
        f"{where} cannot be tabulated accurately enough (to {ACCEPTED:g} in its normal score), so "
        "its far tails could be wrong. Its shape may depend on too many formulas, counting those "
        "in truncate. Or a formula may jump or cover too wide a range, or the distribution's own "
        "far quantiles may be inexact. Let fewer parameters vary, or truncate the inputs that they "
        "use."
    )


class _Search:
    def __init__(self, declared: Dependent, ancestry: Ancestry, where: str) -> None:
        self._declared, self._ancestry = declared, ancestry
        origin = np.zeros((1, ancestry.dimension))
        self._layouts = layouts_of(declared, list(ancestry(origin)))
        texts = list(dict.fromkeys(text for layout in self._layouts for text in layout.texts))
        u, terms, extremes = ancestry.terms([Formula(text) for text in texts])
        self._terms = dict(zip(texts, terms.T, strict=True))
        self._u, self._truths = u[: extremes + _CHECKED_POINTS], []
        for point in self._u:
            try:
                self._truths.append(Quantiles.of(self._at(point).law, _CHECKED_SCORES))
            except SettingsError:
                raise ancestry.refusal(where, point, self._fault) from None
        usual = marginal_of(self._at(origin[0]))
        if usual.fit:
            raise SettingsError(
                f"{where} has fit, so its formulas may use only inputs that are constant. Give "
                "numbers, or remove fit and state all the parameters."
            )
        if usual.stepped or usual.data is not None:
            raise SettingsError(
                f"{where} has parameters that depend on random inputs, which only a continuous "
                "distribution may have, but it takes some values with a probability of their own. "
                "Give it a continuous distribution, and let the simulator turn that into the value "
                "that you need, for example by rounding."
            )

    def _at(self, u: Array) -> Declared:
        return declared_at(self._declared, {**self._ancestry.constants, **self._ancestry.place(u)})

    def _fault(self, u: Array) -> str:
        try:
            self._at(u)
        except SettingsError as error:
            return str(error)
        return ""

    def _standard(self, layout: Layout, point: Sequence[float], scores: Array) -> Quantiles:
        named = dict(zip(layout.axes, point, strict=True))
        one = declared_at(self._declared, named) if layout.by_parents else self._declared.at(named)
        return Quantiles.of(one.law, scores, layout.logarithmic)

    def layouts(self) -> list[tuple[Layout, int]]:
        """Those that hold at a few points, each with its number of varying axes; fewest first."""
        found = []
        for layout in self._layouts:
            terms = np.column_stack([self._terms[text] for text in layout.texts])
            if np.isfinite(terms).all() and (terms[:, 1] > 0).all():
                axes = sum(len(knots_over(column)[0]) > 1 for column in terms.T[2:])
                with suppress(SettingsError):
                    if axes <= _MOST_AXES and all(self._holds(layout, terms, i) for i in (0, 1)):
                        found.append((layout, axes))
        return sorted(found, key=lambda pair: pair[1])

    def _holds(self, layout: Layout, terms: Array, i: int) -> bool:
        location, scale, *point = terms[i].tolist()
        x = location + scale * self._standard(layout, point, _CHECKED_SCORES).x
        with np.errstate(over="ignore"):
            x = np.exp(x) if layout.logarithmic else x
        return bool(self._truths[i].errors(x, [-np.inf, np.inf], location).max() < ACCEPTED)

    def tabulated(self, layout: Layout, margin: float) -> Family:
        # Elsewhere, a plugin's `mean` may do more than shift its law.
        parameters = [formula.text for formula in self._declared.formulas.values()]
        ranged = [] if self._declared.regular else [f"({text})" for text in parameters]
        texts, count = [*layout.texts, *ranged], len(layout.texts)
        formulas = [Formula(text) for text in texts]
        terms = np.column_stack([self._terms[text] for text in texts])
        terms = np.vstack([terms, self._ancestry.terms(formulas)[1]])
        otherwise = [float(np.median(terms[:, 0])), float(terms[:, 1].min())]
        ranges = [([float(x.min()), float(x.max())], None) for x in terms.T[count:]]
        if margin:
            wider = self._ancestry.terms(formulas, margin)[1]
            terms = np.vstack([terms, wider[np.isfinite(wider).all(axis=1)]])
        first = [knots_over(column) for column in terms.T[2:count]]
        knots, table = tabulate(lambda point: self._standard(layout, point, SCORES), first)
        axes = [(grid.tolist(), unit) for grid, (_, unit) in zip(knots, first, strict=True)]
        return Family(
            {
                "location": layout.location,
                "scale": layout.scale,
                "otherwise": otherwise,
                "logarithmic": layout.logarithmic,
                "axes": [
                    {"formula": text, "knots": grid, "unit": unit}
                    for text, (grid, unit) in zip(texts[2:], [*axes, *ranges], strict=True)
                ],
            }
            | table
        )

    def agrees(self, family: Family) -> bool:
        """Whether it gives the input's own quantiles at every checked point."""
        bounds = ends_of(family.record["bounds"])
        for u, truth in zip(self._u, self._truths, strict=True):
            parents = self._ancestry(u[None])
            location = (
                0.0 if family.record["logarithmic"] else family.formulas[0].on_arrays(parents)
            )
            guess = family.values(parents, truth.scores)
            known = (0.0, np.inf) if family.record["logarithmic"] else bounds
            if truth.errors(guess, known, float(np.max(location))).max() > ACCEPTED:
                return False
        return True
