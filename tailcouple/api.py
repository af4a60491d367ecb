"""The two calls that most users need: run a study, and read a recorded one."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailcouple.algorithm import loop
from tailcouple.answer.findings import Findings
from tailcouple.errors import SettingsError
from tailcouple.plugins import factories
from tailcouple.problem.labels import Labels
from tailcouple.problem.method import Method
from tailcouple.problem.question import OnCrash, Until
from tailcouple.problem.screening import screened
from tailcouple.problem.settings import checked
from tailcouple.problem.targets import Target
from tailcouple.result import Result
from tailcouple.runner.driver import conduct
from tailcouple.runner.options import Options
from tailcouple.simulators import wrap
from tailcouple.simulators.routing import threshold_only
from tailcouple.storage import header, history
from tailcouple.storage.journal import JOURNAL
from tailcouple.storage.ledger import Ledger
from tailcouple.study import law_of

if TYPE_CHECKING:
    from distributed import Client


def estimate(
    simulator: Any,
    inputs: Mapping[str, Any],
    target: Target,
    *,
    budget: int = 100,
    tolerance: float = 0.05,
    until: Until = "converged",
    seed: int | None = None,
    method: Method | None = None,
    correlations: Mapping[tuple[str, str], float | Mapping[str, Any]] | None = None,
    derived: Mapping[str, str | Mapping[str, str]] | None = None,
    observations: Sequence[Mapping[str, Any]] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    title: str | None = None,
    description: str | None = None,
    units: Mapping[str, str] | None = None,
    directory: str | Path | None = None,
    parallel: int | None = None,
    client: "Client | None" = None,
    on_crash: OnCrash = "unknown",
    retries: int = 0,
    threads: int | None = None,
    resources: Mapping[str, float] | None = None,
    accept_changes: bool = False,
    repeat_run: bool = False,
    retry_crashed: bool = False,
    progress: bool = False,
) -> Result:
    """Estimate a tail probability or an extreme quantile of a simulator's output.

    Args:
        simulator: called with the inputs as keyword arguments, or made by `simulator`. It does not
            get an input that only thresholds use.
        inputs: the distribution of each input by name; a number is a constant.
        target: a `Probability`, a `Quantile`, a `Curve` or a `Design`.
        budget: the most simulator runs, the initial design and crashes included.
        tolerance: stop once the 95% interval of the tail probability is within this fraction of it.
            0 spends the whole budget.
        until: "verdict" also stops as soon as it is decided whether the probability meets the
            target's `allowed`.
        seed: a serial study is the same for the same seed. If None, one is drawn and recorded.
        method: None for the default, or `Method.published(...)`.
        correlations: Pearson correlations by pair of inputs, as in {("a", "b"): 0.5}; or
            copulas, as in {("a", "b"): {"copula": "gumbel", "tau": 0.5}}.
        derived: more outputs, as formulas of the simulator's outputs and inputs: {"r": "sag /
            span"}. In place of a formula, a dict may give `formula`, `unit` and `description`.
        observations: what is known of this very structure, on which the answer is conditional. Each
            has `at`, and `below`, `above`, or `measured` with `sd`: {"at": {"load": 140}, "below":
            {"stress": "strength"}}.
        cases: by name, the `inputs` and `correlations` of a `Result.what_if` that is to be part of
            the result, as in {"stronger": {"inputs": {"strength": ...}}}. They cost no run.
        title: the study's name, which is only shown.
        description: more words about it, likewise.
        units: the unit of each input or output by name, which is shown and never converted.
        directory: where the study is recorded. An existing one is resumed.
        parallel: the runs in flight: by default 1, or as many as `client` has room for. More than 1
            without a client starts a local cluster.
        client: a `distributed.Client` to run on. It is left open.
        on_crash: "unknown" widens the interval by the region that crashes, "failure" counts that
            region as failure, and "stop" raises at the first crash.
        retries: how many more times a run that crashes is tried. It still counts as one run.
        threads: the threads that each run may use.
        resources: the Dask resources that each run needs.
        accept_changes: resume although the simulator has changed.
        repeat_run: on resuming, first make one recorded run again. Other outputs are a change.
        retry_crashed: on resuming, make the runs that crashed again.
        progress: show progress on standard error.

    An error or a KeyboardInterrupt that ends the study has the result so far as its `result`.
    """
    options = Options(
        parallel=parallel,
        client=client,
        retries=retries,
        threads=threads,
        resources=resources,
        accept_changes=accept_changes,
        repeat_run=repeat_run,
        retry_crashed=retry_crashed,
        progress=progress,
    )
    wrapped, law = wrap(simulator), law_of(inputs, correlations, target)
    withheld = threshold_only(inputs, law, target, wrapped, observations)
    labels = Labels.of(law, title, description, units)
    wrapped.check_study(law, labels.units, withheld)
    settings = {
        "law": law,
        "target": target,
        "budget": budget,
        "tolerance": tolerance,
        "until": until,
        "seed": seed,
        "method": method,
        "on_crash": on_crash,
        "derived": {} if derived is None else derived,
        "observations": observations,
        "cases": cases,
        "threshold_only": withheld,
        "labels": labels,
    }
    try:
        result = Result(conduct(wrapped.given(inputs, law, withheld), settings, directory, options))
    except BaseException as error:
        if isinstance(so_far := vars(error).get("result"), Findings):
            vars(error)["result"] = Result(so_far)
        raise
    factories.study_finished(result)
    return result


def load(directory: str | Path) -> Result:
    """The result so far of a recorded study, even a running one.

    Nothing stored in the directory is executed, and nothing is written to it.
    """
    return Result(recorded(checked(Path, directory, "directory").expanduser(), refit=True))


def recorded(directory: Path, refit: bool) -> Findings:
    """The result at the journal's last step or, with `refit`, from every finished run."""
    if directory.is_file():
        raise SettingsError(
            f"{directory} is a file. Give the directory in which the study was recorded, which "
            f"has a {JOURNAL}."
        )
    ledger = Ledger.read(directory)
    if not ledger.settings:
        raise SettingsError(
            f"{directory} holds no study. Give the directory in which one was recorded, which "
            f"has a {JOURNAL}."
        )
    history.refuse_newer(directory)
    question, fit = header.question_of(ledger), None
    if refit and not ledger.current:
        finished = screened(list(ledger.finished.values()), question)
        if ledger.steps or loop.ready(question, finished, list(ledger.pending.values())):
            fit = loop.fit(question, finished, ledger.previous)
            ledger.apply({"kind": "step", "step": asdict(fit.step)})
    return Findings(question, ledger, fit)
