"""What a verification found, and whether that bears the study out."""

import math
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from tailcouple.algorithm.analysis.reading import at_focus
from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.fit import Fit
from tailcouple.algorithm.verification.tally import tally
from tailcouple.answer import families, provenance
from tailcouple.answer.analyses import Analyses
from tailcouple.answer.figures import figures, with_interval
from tailcouple.errors import TailcoupleError
from tailcouple.problem.observations import place
from tailcouple.problem.question import Question
from tailcouple.problem.targets import Quantile
from tailcouple.problem.wording import commonest_reason
from tailcouple.storage import verification as storage
from tailcouple.storage.ledger import Ledger
from tailcouple.storage.models import Digests, listed

# With fewer effective failures than this, the standard error is over a quarter, and is itself
# too uncertain to rest on. A higher number needs more runs for any verdict.
_ENOUGH = 15
_MOST_DISAGREEMENTS = 3  # that are spelt out
_VERDICTS = {True: "agrees with", False: "disagrees with", None: "cannot tell whether it confirms"}


class Verification:
    """An estimate from new runs alone.

    value, interval: the probability or the quantile, and its 95% interval. For a design, the
        probability at the design value.
    agrees: whether that interval meets the study's; None if these runs cannot tell.
    runs, crashed: how many runs it rests on, and how many of those crashed.
    warnings: reasons to doubt it or the study, each with what to do about it.
    """

    def __init__(self, study: Analyses, series: storage.Series, model: Digests | None) -> None:
        """`model` is the study's fingerprint."""
        question = study.question
        step = study.last_step() if series.at is None else fit_at(study, series.at).step
        target, ids = question.target, series.finished_prefix
        self._step, self.runs = step, len(ids)
        self._seed, self._changes = series.heading["seed"], series.changes(model)
        self._disputed = False
        self.at = series.at
        """For a design, the value of its input at which the runs were made; else None."""
        self._where = "" if self.at is None else f" at {families.varied(target)} = {self.at:.6g}"
        tail, sign = (target.tail, target.sign) if isinstance(target, Quantile) else (None, 1)
        exceedances = np.array([series.exceedances[id] for id in ids])
        weights, expected = np.array(series.weights[: self.runs]), series.expected[: self.runs]
        crashed = np.isnan(exceedances)
        self.crashed = int(crashed.sum())
        count, unsure = partial(tally, updated=bool(question.observations)), ""
        if question.observations:
            exceedances, weights, expected, unsure = _by_draw(question, series)
            crashed = np.isnan(exceedances)

        # What a crash is taken for: in the estimate, at its lower end and at its upper end.
        counted = question.on_crash == "failure"
        fills: list[Any] = [np.where(expected, np.inf, -np.inf), -np.inf, np.inf]
        filled = [np.where(crashed, np.inf if counted else fill, exceedances) for fill in fills]
        self._tally = own = count(filled[0], weights, tail)
        low, high = (count(each, weights, tail) if self.crashed else own for each in filled[1:])
        lower, upper = min(low.lower, own.lower), max(high.upper, own.upper)
        self.value = sign * own.value
        self.interval = (lower, upper) if sign > 0 else (-upper, -lower)

        least, most = sorted([sign * step.lower, sign * step.upper])
        uneven = own.effective < _ENOUGH
        # A large weight that no run has met can only raise the estimate. So uneven weights may
        # show that the study is too low; but too high, only if its failures were well sampled.
        sampled = tally(np.where(expected, 1.0, -1.0), weights).effective >= _ENOUGH
        too_high = (upper < least or not high.failures) and (sampled or not uneven)
        hidden = high.value > own.upper
        meets = lower <= most and upper >= least and not (uneven or hidden)
        self.agrees = False if lower > most or too_high else True if meets else None
        self.agrees = None if unsure else self.agrees

        self.disputed = (1.0, 1.0)
        """The factors that take the ends of a probability's interval out to those of every
        verification that disagrees."""
        if self.agrees is False and tail is None and step.estimate:
            beyond = math.inf if uneven and not too_high else upper / step.upper
            self.disputed = min(1.0, lower / step.lower if step.lower else 0), max(1.0, beyond)

        self.doubts = [self._disagreement(too_high)] if self.agrees is False else []
        """The warnings that bear on the study itself, or on what its summary says of this."""
        if self.agrees and abs(step.estimate - self.value) > upper - lower:
            self.doubts.append(
                f"The verification gives {self._figures()}, far from the study's value, and agrees "
                "only because the study's interval is wide. Rely on the verification's value, or "
                "resume the study with a larger budget."
            )
        if series.shared_files:
            self.doubts.append(provenance.shared_files(series.shared_files))
        if series.warned:
            runs = [*series.warned, *([series.unwarned] if series.unwarned else [])]
            self.doubts += provenance.of_runs(
                runs, target, question.formulas, question.observations
            )
        self.warnings = [*self.doubts, *filter(None, [unsure])]
        if uneven:
            self.warnings.append(self._too_uneven())
        if self.crashed:
            reasons = [run["reason"] for id, run in series.crashes.items() if id in ids]
            self.warnings.append(_crashes(reasons, counted))
        if self._changes:
            self._add(
                f"The verification's simulator differs from the study's: {listed(self._changes)}. "
                "So it does not check the study's own runs."
            )

    def _add(self, doubt: str) -> None:
        self.doubts.append(doubt)
        self.warnings.append(doubt)

    def _disagreement(self, too_high: bool) -> str:
        found, caution = "more failure", ""
        if too_high:  # Its runs went where the surrogate fails, and most of them in vain.
            found = "less failure"
            caution = " If failure lies elsewhere, the verification may have missed it too."
        remedy = "Check that the simulator is the study's. Then add runs to it, with its seed of "
        remedy += f"{self._seed}, or resume the study with a larger budget and tolerance 0."
        if self._changes:
            remedy = f"Its simulator differs from the study's in {listed(self._changes)}."
        return (
            f"A verification by {self.runs} new runs disagrees with the study: it found {found}, "
            f"and gives {self._figures()}.{caution} {remedy} A small disagreement happens by "
            "chance about once in twenty times."
        )

    def _too_uneven(self) -> str:
        own = self._tally
        if not own.failures:
            bound = "can only give an upper bound" if own.upper < 1 else "set no bound on it"
            return (
                f"None of the verification's {self.runs} runs failed, but the probability need not "
                f"be 0. So few runs {bound}. Verify with more runs: it takes at least {_ENOUGH} "
                "that fail."
            )
        if own.failures < 2 * _ENOUGH and own.effective > own.failures / 2:
            cause = f"Only {own.failures} of the verification's {self.runs} runs failed."
        else:
            cause = (
                "The verification's weights are too uneven: a few runs failed where the surrogate "
                f"expects little or no failure, and they dominate its estimate. Its {own.failures} "
                f"failures are only as informative as {own.effective:.2g} of equal weight."
            )
        return f"{cause} The probability may lie above its interval. Verify with more runs."

    def _figures(self) -> str:
        text = with_interval(self.value, *self.interval)
        return f"a probability of {text}{self._where}" if self._where else text

    @property
    def confirmed(self) -> tuple[float, ...]:
        """Its interval, if that bears out the study's own runs; else nothing."""
        return self.interval if self.agrees and not (self._changes or self._disputed) else ()

    @property
    def source(self) -> str:
        return f"from {self.runs} new runs" + (" of another simulator" if self._changes else "")

    @property
    def finding(self) -> str:
        if self.agrees and self._changes:
            return "gives a similar answer, but does not verify the study"
        other = ", but another verification does not" if self.agrees and self._disputed else ""
        return f"{_VERDICTS[self.agrees]} the study{other}"

    def row(self) -> tuple[str, str]:
        """One line for the study's summary."""
        return "Verification", f"{self._figures()} {self.source}; {self.finding}"

    def rows(self) -> list[tuple[str, str]]:
        value, lower, upper = figures(self.value, *self.interval)
        own, step = self._tally, self._step
        rows = [("Verifies", f"the probability{self._where}")] if self._where else []
        rows += [("From new runs alone", value), ("95% interval", f"{lower} to {upper}")]
        if math.isfinite(own.standard_error):
            rows.append(("Standard error", f"{own.standard_error:.1%} of the tail probability"))
        runs = f"{self.runs}, of which {own.failures} failed"
        study = with_interval(step.estimate, step.lower, step.upper)
        return [
            *rows,
            ("Runs", f"{runs} and {self.crashed} crashed" if self.crashed else runs),
            ("The study", study),
            ("Finding", f"the verification {self.finding}"),
        ]

    def __repr__(self) -> str:
        lines = [f"{label:<19}  {text}" for label, text in self.rows()]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def _by_draw(question: Question, series: storage.Series) -> tuple[Array, Array, list[bool], str]:
    """With observations, a draw has a run at each of their places too. By draw: the exceedance, the
    weight times the likelihood, and the prediction. Then any reason that the runs cannot tell."""
    count, finished = len(question.places), series.finished_prefix
    ids = np.reshape(finished[: len(finished) // count * count], (-1, count))
    if not len(ids):
        unsure = "Too few runs have finished for the verification to tell anything yet."
        return np.array([-np.inf]), np.zeros(1), [False], unsure
    exceedances = np.vectorize(series.exceedances.__getitem__)(ids)
    likelihoods = np.vectorize(series.likelihoods.__getitem__)(ids)
    shown, seen = np.isnan(exceedances), question.simulated.law
    if all(place(each.at, seen) for each in question.observations):  # The first run shows none.
        likelihoods[:, 0], shown[:, 0] = 1, False
    draws = slice(0, ids.size, count)
    weights, unsure = series.weights[draws] * likelihoods.prod(axis=1), ""
    if shown.any() and question.on_crash != "failure":
        unsure = (
            "Runs at the observations crashed, so it is not known whether their structures agree "
            "with what was observed. They are left out, and the verification cannot tell."
        )
    elif weights.sum() ** 2 <= _ENOUGH * (weights @ weights):
        unsure = (
            f"Too few of the verification's {len(ids)} structures agree with the observations for "
            "it to tell anything. Verify with more runs."
        )
    return (
        np.where(weights > 0, exceedances[:, 0], -np.inf),
        weights,
        series.expected[draws],
        unsure,
    )


def _crashes(reasons: list[str], counted: bool) -> str:
    opening = f"{len(reasons)} of the verification's runs crashed ({commonest_reason(reasons)})."
    if counted:
        return f'{opening} They count as failures because on_crash is "failure".'
    return (
        f"{opening} Its value uses the surrogate's predictions for them, and its interval allows "
        "that all or none of them failed. If they may work another time, verify again with "
        "--retry-crashed (retry_crashed=True in Python)."
    )


def fit_at(study: Analyses, value: float | None) -> Fit:
    """The study's fit; or for a design, that of the probability at this value of its input."""
    if value is None:
        return study.fit
    fit = at_focus(study.data, replace(study.last_step(), focus=value))
    own = fit.sections[0].bounds
    step = replace(fit.step, estimate=own.value, lower=own.lower, upper=own.upper)
    return replace(fit, step=step)


def judged(
    study: Analyses, model: Digests | None, known: list[storage.Series]
) -> list[Verification]:
    """The verifications that bear on the study. Each warns of the others' disagreements."""
    found = []
    for series in known:
        # One whose runs all crashed shows only that the simulator was broken then.
        if series.finished_prefix and (series.has_worked or series is known[-1]):
            check = Verification(study, series, model)
            # The study keeps an earlier model's runs, so what was found against them still holds.
            if series.is_of(model) or check.agrees is False:
                found.append(check)
    gravest = sorted((check for check in found if check.agrees is False), key=_rank, reverse=True)
    for check, other in product(found, gravest[:_MOST_DISAGREEMENTS]):
        if other is not check:
            check._add(other.doubts[0])
            check._disputed = True
    lower, upper = zip((1.0, 1.0), *(check.disputed for check in found), strict=True)
    for check in found:
        check.disputed = min(lower), max(upper)
    return found


def shown(checks: list[Verification]) -> Verification | None:
    """The one for the study's summary."""
    return max(reversed(checks), key=_rank, default=None)


def _rank(check: Verification) -> tuple[bool, bool, int, bool]:
    return not check._changes, check.agrees is False, check.runs, check.agrees is None


def recorded(study: Analyses, ledger: Ledger) -> Verification | None:
    """The one to show, of the verifications of this question that the study's directory holds."""
    question, directory = study.question, ledger.directory
    if not (study.step and directory):
        return None
    try:
        known = storage.read(directory, question)
    except TailcoupleError as error:  # The study's own answer stands without it.
        warnings.warn(f"The verification is left out. {error}", stacklevel=2)
        return None
    return shown(judged(study, ledger.simulator, known))
