"""Other distributions of a study's inputs, for which its runs are to give an answer too."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from tailcouple.errors import SettingsError
from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.inputs.rounded import rounded_law, roundings_in
from tailcouple.problem.question import Question
from tailcouple.problem.settings import call, checked

_MOST_PAIRS = 8  # that are named


@dataclass(frozen=True)
class Case:
    """One of a study's `cases`, as the journal holds it."""

    law: dict[str, Any]
    """The record of all the inputs' joint law."""
    notes: list[str]


def changed(question: Question, inputs: Any, correlations: Any) -> tuple[JointLaw, list[str]]:
    """The question's law with these changes, and what the user should know of it."""
    old = question.law.stated
    stated = old.changed(inputs, correlations)
    law = question.target.spanned(rounded_law(stated, roundings_in(old)), True, question.whole)
    if (name := law.set_at_will) and name in inputs:
        raise SettingsError(f"The target sets {name} itself, so its distribution is not used.")
    return law, [*law.notes, *_dropped(old, stated, correlations)]


def refuse_varying(question: Question, constants: Mapping[str, float], law: JointLaw) -> None:
    """`constants` are those of the runs."""
    for name, new in law.laws().items():
        if name in constants and name not in question.threshold_only and new != constants[name]:
            raise SettingsError(
                f"{name} is {constants[name]:g} in every run, so the runs say nothing of other "
                "values. Make a study in which it varies."
            )


def cases_of(question: Question) -> dict[str, Case]:
    """Its cases, or an error if its runs could not answer one of them."""
    found = {}
    for name, (inputs, correlations) in tables_of(question.cases).items():
        with about(name):
            law, notes = changed(question, inputs, correlations)
            refuse_varying(question, question.law.constants, law)
            replace(question, law=law)  # which checks it against the target and the observations
        found[name] = Case(law.to_record(), notes)
    return found


def tables_of(cases: Any) -> dict[str, tuple[Mapping[str, Any], Any]]:
    """By name, each case's inputs and correlations, as they were given."""
    tables = checked(Mapping[str, Mapping[str, Any]], {} if cases is None else cases, "cases")
    for name, table in tables.items():
        if not name.strip():
            raise SettingsError("A case has no name. Give it one, as in [cases.stronger].")
        if not table or table == {"inputs": {}}:
            raise SettingsError(f"cases.{name} changes nothing. Give it inputs or correlations.")
        _refuse_shorthand(name, table)
    return {name: call(_keys, table, f"cases.{name}") for name, table in tables.items()}


def _refuse_shorthand(name: str, table: Mapping[str, Any]) -> None:
    """An input that is not under `inputs`, or that has only the parameters that change."""
    for key, value in table.items():
        if not isinstance(value, Mapping):
            continue
        if key != "inputs" and {"distribution", "mean"} & value.keys():
            raise SettingsError(
                f"cases.{name} has the unknown key {key!r}. If that is an input, give its "
                f"distribution under cases.{name}.inputs.{key}."
            )
        for each, law in value.items() if key == "inputs" else ():
            if isinstance(law, Mapping) and "distribution" not in law:
                raise SettingsError(
                    f"In cases.{name}: inputs.{each} lacks 'distribution'. Give the whole "
                    "distribution, with the parameters that stay the same too."
                )


def _keys(
    inputs: Mapping[str, Any] | None = None, correlations: Any = None
) -> tuple[Mapping[str, Any], Any]:
    return inputs or {}, correlations


@contextmanager
def about(name: str) -> Iterator[None]:
    """Name the case in an error."""
    try:
        yield
    except SettingsError as error:
        raise SettingsError(f"In cases.{name}: {error}") from None


def _dropped(old: JointLaw, new: JointLaw, correlations: Any) -> list[str]:
    """A note on the study's pairs that were not named. No pair at all is plainly meant."""
    named = {frozenset(pair) for pair in (*new.correlations, *(correlations or ()))}
    pairs = [
        " with ".join(pair)
        for pair in old.correlations
        if frozenset(pair) not in named and set(pair) <= set(new.random_names)
    ]
    if not (correlations and pairs):
        return []
    lost = ", ".join(pairs[:_MOST_PAIRS]) + (" and others" if pairs[_MOST_PAIRS:] else "")
    return [
        f"The correlations that you gave replace all of the study's, so that of {lost} is now 0. "
        "To keep one, give it again."
    ]
