"""Studies that stop at their verdict.

A problem is studied with allowed probabilities above and below its true one. A fit depends only on
the runs before it, so those studies share their fits for as long as their runs agree.
"""

from dataclasses import replace
from statistics import median
from unittest import mock

import stochastic
from catalogue import problem_of
from families import FAMILIES
from tables import grouped, markdown

import tailcouple as tc
from tailcouple.algorithm import decision, loop
from tailcouple.answer.findings import findings_of

FAR, CLOSE = 3, 1.2
CLOSE_SEEDS = range(1001, 1006)  # A close verdict takes about as long as converging does.
STOCHASTIC_BUDGET = 1000


def _sharing():
    """Stand-ins for `loop.fit` and `loop.choose` that work nothing out twice."""
    fits, choices, real_fit, real_choose = {}, {}, loop.fit, loop.choose

    def key(runs):
        return tuple((run.purpose, *run.inputs.values()) for run in runs)

    def fit(question, finished, *rest):
        if key(finished) not in fits:
            fits[key(finished)] = real_fit(question, finished, *rest)
        made = fits[key(finished)]
        return replace(made, data=replace(made.data, question=question))

    def choose(question, finished, pending, fit):
        plain = bool(fit) and decision.is_plain(question, fit.step)
        state = key(finished), key(pending), plain
        if state not in choices:
            choices[state] = real_choose(question, finished, pending, fit)
        return choices[state]

    return mock.patch.multiple(loop, fit=fit, choose=choose)


def _factors(name, seed):
    return (FAR, CLOSE) if name in FAMILIES and seed in CLOSE_SEEDS else (FAR,)


def study(name, seed):
    """The intervals are given over the true probability."""
    if name in FAMILIES:
        problem, own, budget = problem_of(name, seed), {}, 100
    else:
        problem, own = stochastic.draw(name, seed), {"seed": tc.distribution("seed")}
        budget = STOCHASTIC_BUDGET
    truth, found = problem.probability, []
    with _sharing():
        for factor in _factors(name, seed):
            for right, ratio in (("meets", factor), ("exceeds", 1 / factor)):
                target = tc.Probability(above=problem.above, allowed=ratio * truth)
                arguments = lambda **x: problem.simulator(**x), problem.inputs | own, target
                result = tc.estimate(*arguments, until="verdict", seed=seed, budget=budget)
                cautious = findings_of(result).decision.interval
                found.append(
                    {
                        "factor": factor,
                        "right": right,
                        "verdict": result.verdict,
                        "runs": result.runs,
                        "interval": [end / truth for end in result.interval],
                        "cautious": [end / truth for end in cautious],
                    }
                )
    return {"studies": found}


def _line(rows, factor):
    """A study that ended in an error counts as undecided. A row's `runs` are those of the same
    study without `until`."""
    rows = [row for row in rows if factor in _factors(row["problem"], row["seed"])]
    pairs = [(row, s) for row in rows for s in row.get("studies", ()) if s["factor"] == factor]
    decided = [study for _, study in pairs if study["verdict"] != "undecided"]
    shares = [study["runs"] / row["runs"] for row, study in pairs if row.get("runs")]
    return [
        f"{len(decided)}/{2 * len(rows)}",
        sum(study["verdict"] != study["right"] for study in decided),
        f"{median(study['runs'] for _, study in pairs):g}" if pairs else "–",
        f"{median(shares):.2f}" if shares else "–",
        *(sum(s[k][0] <= 1 <= s[k][1] for s in decided) for k in ("interval", "cautious")),
    ]


def table(rows):
    lines = [[name, FAR, *_line(group, FAR)] for name, group in grouped(rows, "problem").items()]
    factors = sorted({k for row in rows for k in _factors(row["problem"], row["seed"])})
    lines += [["all", factor, *_line(rows, factor)] for factor in reversed(factors)]
    heads = ["Problem", "Factor", "Decided", "Wrong", "Median runs", "Median share"]
    return markdown([*heads, "95% interval covers", "Cautious interval covers"], lines)
