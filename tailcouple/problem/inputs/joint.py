"""The joint law of a study's inputs: as it is declared, and as it is changed."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tailcouple.errors import SettingsError
from tailcouple.problem.inputs import copula
from tailcouple.problem.inputs.conditional import Conditional, in_order
from tailcouple.problem.inputs.declared import Declared, declared_at
from tailcouple.problem.inputs.family_search import Ancestry
from tailcouple.problem.inputs.given import Given
from tailcouple.problem.inputs.laws import Array
from tailcouple.problem.inputs.links import Dependence
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.inputs.members import UNSETTLED, Declarations, Members, members_of
from tailcouple.problem.inputs.record import RecordedLaw
from tailcouple.problem.inputs.span import Span
from tailcouple.problem.inputs.staircase import rounded_like
from tailcouple.problem.inputs.varied import Varied
from tailcouple.problem.settings import suggest


class JointLaw(RecordedLaw):
    """It adds the declaring and changing of inputs to three layers of one job each: the map from
    standard normals (transform.py), the inputs' names (naming.py), and the record (record.py)."""

    _spanned: "tuple[Span, JointLaw] | None" = None
    _declared = Declarations()

    def __init__(self, inputs: Mapping[str, Any], correlations: Any = None) -> None:
        given = members_of(inputs)
        self.notes, self.units, self.descriptions = given.notes, given.units, given.descriptions
        self.seeds, self.fields = given.seeds, given.fields
        order = [name for group in given.groups.values() for name in group]
        self._seed_places = {name: order.index(name) for name in given.seeds}
        self._arrange(given.laws, {}, {})
        self._declare(given, {} if correlations is None else correlations)

    def _declare(self, given: Members, correlations: Any, stale: Collection[str] = ()) -> None:
        """Take these laws and correlations, and work out the inputs that depend on them."""
        others = {name: d for name, d in self._declared.items() if name not in given.laws}
        self._declared = Declarations(others | given.declared)
        if self._varied and self._varied.span.name in {*given.laws, *self._descendants(given.laws)}:
            self._varied = None
        for formula in (f for d in given.dependents.values() for f in d.formulas.values()):
            self.require_numbers(formula.names, formula.where)
        known = self.input_names
        new = {d: Conditional.of(d, known) for d in dict.fromkeys(given.dependents.values())}
        kept = {name: c for name, c in self._conditionals.items() if name not in given.laws}
        conditionals = in_order(kept | {name: new[d] for name, d in given.dependents.items()})
        self._arrange(self._laws | given.laws, conditionals, {})
        waiting = self._descendants([*given.laws, *stale]) | given.dependents.keys()
        self._arrange(self._laws | dict.fromkeys(waiting, UNSETTLED), conditionals, {})
        # Those with formulas of constants come first, since they may be correlated.
        waiting = self._settle(waiting, conditional=False)
        if not (self.dimension or self.seeds):
            raise SettingsError("inputs has no random input, but a study needs at least one.")
        names, groups = self.random_names, {name: [name] for name in known} | given.groups
        for pair in correlations if isinstance(correlations, Mapping) else ():
            named = (n for key in pair for n in groups.get(key, [key])) if _is_pair(pair) else ()
            self.require_numbers(named, "A correlation")
        pearson = copula.stated_pairs(correlations, groups, names)
        self._pearson = {(names[i], names[j]): value for (i, j), value in pearson.items()}
        self._refuse_correlated(self._pearson)
        normal = copula.normal_pairs(pearson, names, self.marginals, self.notes) if pearson else {}
        by_name = {(names[i], names[j]): value for (i, j), value in normal.items()}
        self._arrange(self._laws, self._conditionals, by_name)
        self._settle(waiting)
        for name in (members[0] for members in given.groups.values()):
            if name in given.dependents:
                self.notes += [f"{name}: {note}" for note in self._conditionals[name].notes]

    def _refuse_correlated(self, pairs: Collection[tuple[str, str]]) -> None:
        for a, b in pairs:
            for name in filter(self.is_conditional, (a, b)):
                raise SettingsError(
                    f"The correlation between {a!r} and {b!r} cannot be kept, because the "
                    f"distribution of {name!r} has a formula of "
                    f"{' and '.join(self.parents(name))}, and such an input cannot also be "
                    "correlated. Remove the correlation, and put that dependence into its formulas "
                    "too."
                )

    def _descendants(self, names: Collection[str]) -> set[str]:
        found: set[str] = set()
        if self._given and self._given.name in names:
            names = [*names, *self._given.partners]
        for name, conditional in self._conditionals.items():
            if any(parent in names or parent in found for parent in conditional.parents):
                found.add(name)
        return found

    def _settle(self, names: Collection[str], conditional: bool = True) -> set[str]:
        """Work out these inputs' laws from their parents'. Unless `conditional`, it leaves those
        with random parents, and returns their names."""
        left, settled = set(), {}
        for name, old in list(self._conditionals.items()):
            if name in names and not conditional and self.is_conditional(name):
                left.add(name)
            elif name in names:
                if old not in settled:  # The members of a count share one.
                    settled[old] = old.given(self._ancestry(name), name)
                new, law = settled[old]
                self._arrange(
                    self._laws | {name: law}, self._conditionals | {name: new}, self._normal
                )
        return left

    def _ancestry(self, name: str) -> Ancestry:
        conditional, ancestors = self._conditionals[name], self.ancestors([name])
        if self._given and ancestors & self._given.partners.keys():
            ancestors.add(self._given.name)
        above = self.without([other for other in self.names if other not in ancestors])
        known = {**conditional.constants, **self.constants}
        random = [parent for parent in conditional.parents if parent in self.random_names]

        def values(u: Array) -> dict[str, Array]:
            parents = above._parents(conditional, above._correlate(u), above.values(u))
            return {parent: parents[parent] for parent in random}

        constants = {n: known[n] for n in conditional.parents if n not in random}
        return Ancestry(above.dimension, values, constants)

    @property
    def correlations(self) -> dict[tuple[str, str], Dependence]:
        return {pair: self._pearson[pair] for pair in self._normal}

    def having(self, laws: Mapping[str, Marginal | float], apart: bool = False) -> "JointLaw":
        """This law with these marginals or constants, and the same copula. If `apart`, they are
        independent of the other inputs. They lose their formulas, and others' formulas follow
        them. An input that is given the law that it has stays as it is."""
        new = {name: law for name, law in laws.items() if law != self._laws.get(name)}
        conditionals = {name: c for name, c in self._conditionals.items() if name not in new}
        normal = {pair: r for pair, r in self._normal.items() if not (apart and laws.keys() & pair)}
        law = copy.copy(self)
        if self._given and not isinstance(value := new.get(self._given.name), Marginal | None):
            law._given = replace(self._given, value=value)
        law._arrange(self._laws | new, conditionals, normal)
        law._settle(law._descendants(new))
        law._refuse_correlated(law._normal)
        return law

    def with_own_scores(self, names: tuple[str, ...]) -> "JointLaw":
        """This law with these independent standard normal inputs last, in place of its `own`."""
        if names == self.own:
            return self
        law = copy.copy(self)
        law.own, kept = names, {n: own for n, own in self._laws.items() if n not in self.own}
        law._arrange(kept | dict.fromkeys(names, UNSETTLED), self._conditionals, self._normal)
        return law

    def holding(self, name: str, value: float) -> "JointLaw":
        """With this input at this value, or with the key at it that is spanned in its law."""
        if self._spanned and self._spanned[0].name == name and self._spanned[0].parameter:
            assert self._varied is not None
            stated = self._spanned[1].marginal(name)
            return self.having({name: rounded_like(self._varied.at(value), stated)})
        return self.having({name: value})

    def without(self, names: Collection[str]) -> "JointLaw":
        """The law of the other inputs, none of which may depend on a random one of these."""
        law = copy.copy(self)
        kept = {name: own for name, own in self._laws.items() if name not in names}
        if self._given and self._given.value is None and self._given.name in names:
            law._given = None
        law._arrange(kept, self._conditionals, self._normal)
        left = [name for name in self.all_names if name not in names]
        law.seeds = {name: seed for name, seed in self.seeds.items() if name in left}
        law._seed_places = {name: left.index(name) for name in law.seeds}
        law.fields = {name: f for name, f in self.fields.items() if f.terms[0] in kept}
        law._spanned, law.own = None, tuple(name for name in self.own if name in kept)
        return law

    def placing_last(self, names: Collection[str]) -> "JointLaw":
        """The same law, in coordinates of which the other inputs' are a subspace."""
        if self._last == (last := frozenset(names)):
            return self
        law = copy.copy(self)
        law._last = last
        law._groups = law._grouped()
        if self._spanned:
            law._spanned = self._spanned[0], self._spanned[1].placing_last(last)
        return law

    def without_formulas(self) -> "JointLaw":
        """With each input's unconditional law in place of its formulas. It serves to set scales."""
        law = copy.copy(self)
        law._arrange(self._laws, {}, self._normal)
        return law

    @property
    def span(self) -> Span | None:
        return self._spanned[0] if self._spanned else None

    @property
    def given(self) -> str | None:
        """The spanned input, if others follow it through the copula."""
        return self._given.name if self._given else None

    @property
    def set_at_will(self) -> str | None:
        """The spanned input, if its own distribution has no bearing on the answer."""
        span = self.span
        return span.name if span and not (span.parameter or self._given) else None

    def partners(self, name: str) -> dict[str, Dependence]:
        """The inputs that are correlated with this one, with the scores' correlations or links."""
        pairs = self._normal.items()
        return {b if a == name else a: r for (a, b), r in pairs if name in (a, b)}

    def spanning(self, span: Span) -> "JointLaw":
        """This law with one input, which it may lack, set at will within a range."""
        if span == self.span:
            return self
        name, stated = span.name, copy.copy(self.stated)
        self.require_numbers([name], "target.along")
        if span.parameter:
            if not (stated._varied and stated._varied.span == span):
                stated._varied = Varied.of(stated._declaration(name), span)
            law = stated.having({name: stated._varied.widest})
        else:
            law = copy.copy(stated)
            if span.conditional and (partners := stated.partners(name)):
                law._given = Given.of(span, stated.marginal(name).stated, partners)
            law = law.having({name: span.stand_in()}, apart=True)
        law._spanned = span, stated if name in stated.names else stated.holding(name, 0.0)
        if law.dimension == 1 and not (span.parameter or law.seeds):
            raise SettingsError(
                f"target.along is {name!r}, and no other input is random, so at each of its values "
                "failure is either certain or impossible. Give another input a distribution."
            )
        return law

    def _declaration(self, name: str) -> Declared | None:
        """Of a random input that has no random parents, if its code is at hand."""
        if name not in self.random_names or self.is_conditional(name):
            return None
        if (conditional := self._conditionals.get(name)) and conditional.declared:
            return declared_at(conditional.declared, conditional.constants)
        return self._declared.get(name)

    @property
    def stated(self) -> "JointLaw":
        """The law before an input was spanned; that input is 0 if it had none. This is what is
        recorded, so that a change of target is no change of law. It keeps the tables that the
        span needed."""
        if not self._spanned:
            return self
        name, stated = self._spanned[0].name, self._spanned[1]
        own = self._conditionals
        law = stated.having({n: m for n, m in self._laws.items() if n != name and n not in own})
        merged = {(c, own[n]): None for n, c in law._conditionals.items() if n in own}
        knowing = {pair: pair[0].knowing(pair[1]) for pair in merged}
        law._conditionals = {
            n: knowing[c, own[n]] if n in own else c for n, c in law._conditionals.items()
        }
        return law

    def changed(self, inputs: Any, correlations: Any) -> "JointLaw":
        """This law with other distributions of some `inputs`, given as to a study. `correlations`
        take the place of all the earlier ones, unless they are None."""
        given = members_of(inputs)
        for name in (*given.fields, *(n for n in map(self.owner, given.laws) if n in self.fields)):
            raise SettingsError(
                f"{name} is a random field in the study or in the change. The runs show what its "
                "fine variation does only for the field as it was, so they cannot answer for "
                "another. Leave it out of the change, or make a new study."
            )
        for name, new in (given.laws | given.seeds).items():
            if (name in self.seeds or name in given.seeds) and new != self.seeds.get(name):
                raise SettingsError(
                    f"{name} is a seed in the study or in the change, and the runs say nothing of "
                    "what other seeds, or a fixed one, would give. Leave it out of the change."
                )
        for name in given.laws:
            if name not in self.names:
                raise SettingsError(f"{name!r} is not an input. {suggest(name, self.input_names)}")
        law = copy.copy(self)
        law.notes = given.notes
        if correlations is not None:
            law._declare(given, correlations, self.random_names)
        else:
            held = {name for name, new in given.laws.items() if not isinstance(new, Marginal)}
            law._declare(given, {p: r for p, r in self.correlations.items() if not held & {*p}})
        return law

    def to_record(self) -> dict[str, Any]:
        return self.stated.to_record() if self._spanned else super().to_record()

    def medians(self, given: Mapping[str, float]) -> dict[str, float]:
        """The point with these values, and each other input at its median given its parents."""
        law = self.having({name: given[name] for name in self.ancestors(self.names) & given.keys()})
        return law.point(np.zeros(law.dimension)) | dict(given)


def _is_pair(key: Any) -> bool:
    return isinstance(key, tuple | frozenset)
