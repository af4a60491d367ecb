"""`tailcouple check`: validate a study, and make one trial run in plain view."""

import contextlib
import io
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from tailcouple.cli.common import Out, StudyPath, directory_of, read_study, stdout_reserved

if TYPE_CHECKING:
    from tailcouple.problem.cases import Case
    from tailcouple.problem.question import Question
    from tailcouple.problem.records import Run

_SCORE = 3.0902323061678132  # The standard normal's 0.999 quantile.


def check(
    study: StudyPath,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="POINT",
            help="In place of the medians: failure, the recorded study's most likely failure "
            "point; failure:2, that of its second failure region; or some inputs' values, such "
            "as load=2100,span=4.",
        ),
    ] = None,
    repeat_run: Annotated[
        bool,
        typer.Option(
            "--repeat-run",
            help="Make the trial run again however long it takes, to show whether the simulator "
            "draws random numbers and whether its seeds take effect.",
        ),
    ] = False,
    out: Out = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print the trial's inputs and outputs as JSON.")
    ] = False,
) -> None:
    """Validate a study, and make one trial run.

    It shows the inputs, the decks as written, and the line that each output was read from.
    A quick run is then made again, to show whether the outputs repeat.
    """
    from json import dumps

    from tailcouple.algorithm import loop
    from tailcouple.answer import families, randomness
    from tailcouple.answer.measurements import peak_warnings
    from tailcouple.answer.provenance import bearing
    from tailcouple.answer.shortfall import small_budget
    from tailcouple.answer.updating import dependence
    from tailcouple.cli import trials
    from tailcouple.cli.fits import show_fits
    from tailcouple.cli.points import trial_point
    from tailcouple.plugins import factories
    from tailcouple.problem.cases import cases_of
    from tailcouple.problem.inputs.extremes import fit_warnings
    from tailcouple.problem.labels import one_line
    from tailcouple.problem.question import Question
    from tailcouple.problem.records import Run
    from tailcouple.problem.run_fields import names_of
    from tailcouple.problem.targets import along
    from tailcouple.problem.wording import listed_values
    from tailcouple.runner.resuming import as_given

    if isinstance(sys.stdout, io.TextIOWrapper):  # A deck may have letters that the terminal lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        if json:
            stack.enter_context(stdout_reserved())
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        read = read_study(study)
        simulator = read.simulator
        question = Question(**read.settings(seed=0), criteria=factories.criteria)
        question = as_given(question, simulator)
        loop.check(question, simulator.outputs)
        cases = cases_of(question)
        point, place = trial_point(question, at, out or directory_of(study))
        for text in filter(None, (read.labels.title, read.labels.description)):
            print(one_line(text), end="\n\n")
        _show_inputs(question)
        _show_observations(question)
        _show_cases(question, cases)
        show_fits(question.law)
        print(f"\nOne trial run at {place}", flush=True)
        if at is not None:
            print(f"  inputs: {listed_values(point)}")
        inputs = {name: point[name] for name in names_of(question) if name in point}
        trial = partial(trials.trial, simulator, read.path.parent, question)
        inputs = question.seeded(Run(1, inputs)).inputs
        run = trial({name: inputs[name] for name in names_of(question)}, shown=True)
        units = simulator.labels.units | read.labels.units
        central = at is None and along(question.target) is None
        fails = _show_outputs(question, run, point | run.inputs, units, central)
        doubts = [
            text
            for *_, text in bearing(
                [run], question.target, question.formulas, question.observations
            )
        ]
        doubts += trials.repeats(question, run, partial(trial, shown=False), repeat_run)
        doubts += randomness.of_inputs(question)
        doubts += families.warnings(question, corrected=False)
        doubts += fit_warnings(question.law) + peak_warnings(question) + dependence(question)
        for text in doubts:
            print(f"\nWarning: {one_line(text)}")
        print(f"\nThe study is valid{', but read the warnings above' if doubts else ''}.")
        if note := small_budget(question):
            print(note)
        if fails and central:
            print("But check the threshold's side and units: failure should be the exception.")
    if json:
        shown = {"inputs": run.inputs, "outputs": run.outputs}
        print(dumps(shown | {"warnings": doubts} if doubts else shown, default=list))


def _show_inputs(question: "Question") -> None:
    import numpy as np

    from tailcouple.problem.labels import one_line

    law = question.law
    parents_of_any = law.ancestors(law.names)
    width = max(map(len, ["Input", *law.input_names]))
    print(f"{'Input':<{width}} {'0.1%':>12} {'median':>12} {'99.9%':>12}  distribution")
    for name in dict.fromkeys(map(law.owner, law.names)):
        more = f"; in {one_line(law.units[name])}" if name in law.units else ""
        if name in question.threshold_only:
            more += f"; only {'formulas' if name in parents_of_any else 'thresholds'} use it"
        if field := law.fields.get(name):
            more = f"; {field.spec.description}{more}"
        if name not in law.constants:
            marginal, digits = field.marginal if field else law.marginal(name), 6
            if not field and law.is_conditional(name):
                parents = " and ".join(p for p in law.parents(name) if p in law.random_names)
                more, digits = f"; its quantiles are over all values of {parents}{more}", 3
            values = marginal.from_scores(np.array([-_SCORE, 0, _SCORE]))
            cells = " ".join(f"{value:>12.{digits}g}" for value in values)
            print(f"{name:<{width}} {cells}  {marginal.description}{more}")
        else:
            print(f"{name:<{width}} {'':>12} {law.constants[name]:>12.6g} {'':>12}  constant{more}")
    for name, seed in law.seeds.items():
        print(f"{name:<{width}} {'':>38}  {seed.description}")


def _show_observations(question: "Question") -> None:
    from tailcouple.answer import updating

    if question.observations:
        print("\nObserved")
        for text, _ in updating.statements(question, None, question.labels.units):
            print(f"  {text}")
        print(f"Taken to last: {', '.join(updating.last(question))}")
        print("  Any of these that varies in time needs its value in each observation's 'at'.")


def _show_cases(question: "Question", cases: dict[str, "Case"]) -> None:
    from tailcouple.answer.what_if import changes
    from tailcouple.problem.labels import one_line

    for name, case in cases.items():
        print(f"\nCase {one_line(name)}")
        for text in [*changes(question, case.law), *(f"Note: {note}" for note in case.notes)]:
            print(f"  {one_line(text)}")


def _show_outputs(
    question: "Question", run: "Run", inputs: dict[str, float], units: dict[str, str], central: bool
) -> bool:
    """Show them against their thresholds at these inputs, and say whether the system fails."""
    from tailcouple.algorithm.objective import combine
    from tailcouple.cli.trials import show_note
    from tailcouple.problem.labels import one_line
    from tailcouple.problem.logic import Gate
    from tailcouple.problem.targets import Probability

    limits = {limit.output: limit for limit in question.limits(list(run.outputs))}
    print(f"\nOutputs, in {run.seconds:.3g} s")
    failing = dict.fromkeys(limits, False)
    for name, value in run.outputs.items():
        role = (
            "" if name in [*limits, *question.needed, *question.outputs] else " (not in the target)"
        )
        if name in limits and isinstance(question.target.event, Probability):
            limit = limits[name]
            threshold = float(limit.at(inputs))
            failing[name] = limit.exceedance_at(value, inputs) > 0
            side = "above" if limit.sign > 0 else "below"
            here = f", here {threshold:g}" if limit.formula else ""
            where = "even at the medians" if central else "here"
            already = f"; it fails {where}" if failing[name] else ""
            role = f" (failure is {side} {limit.shown(6)}{here}{already})"
        if name not in run.unusable:
            unit = f" {one_line(units[name])}" if units.get(name) else ""
            print(f"  {name} = {value:.12g}{unit}{role}")
        if (entries := run.arrays.get(name)) and name not in run.unusable:
            print(f"    {one_line(entries.summary)}")
    for name, reason in run.unusable.items():
        show_note(
            f"{name} is of no use as a number, which does no harm as the target does not need it",
            reason,
        )
    return bool(combine(Gate.of(question.target.combine, list(limits)), failing.values()))
