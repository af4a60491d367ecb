"""Measure tailcouple, Dakota and pystra on easy and hard problems, and print Markdown tables.

Every study runs on one thread, and its time is process CPU time without imports or compilation.
Results are kept, so only what is missing is measured, unless --again is given.
"""

import argparse
import os
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

import array_studies
import measurements
import ours
import peers
import random_fields
import rounds
import tables
import verdicts
from arrays import ARRAYS
from catalogue import NAMES
from families import FAMILIES
from held_out import HELD_OUT
from observed import OBSERVED
from problems import PROBLEMS
from published import PUBLISHED, WIDE
from stochastic import STOCHASTIC
from trades import TRADES

TEN, THREE, UNSEEN = range(1, 11), range(1, 4), range(1001, 1011)
# The peers have no answer to a clipped threshold, and none to `field` within the limit.
SAMPLE = [family for family in FAMILIES if family not in ("spill", "field")]
# What a change to the method is tried on first.
QUICK = [
    *PROBLEMS,
    "masked",
    "series",
    "parallel",
    "spill",
    "plateau",
    "ridge",
    "jump",
    "overflows",
]
CLUSTERS = [
    rounds.setting(1),
    rounds.setting(8),
    rounds.setting(32),
    rounds.setting(64),
    rounds.setting(64, budget=500, seconds=20),
    rounds.setting(64, budget=500, seconds=6),
    rounds.setting(8, spread=0.2),
    rounds.setting(32, spread=0.2),
]
# Each part's problems, seeds and settings. A peer's setting is its best for the problem.
PARTS = {
    "probability": (PROBLEMS, UNSEEN, ["probability"]),
    "quantile": (PROBLEMS, TEN, ["quantile"]),
    "short_column": (["short_column"], range(1, 41), ["probability", "quantile"]),
    "held_out": (HELD_OUT, range(1, 6), ["probability"]),
    "trades": (TRADES, range(1001, 1004), ["probability"]),
    "families": (FAMILIES, UNSEEN, ["probability"]),
    "verdicts": (FAMILIES, UNSEEN, ["probability"]),
    "seed_verdicts": (STOCHASTIC, UNSEEN[:5], ["probability"]),
    "masked": (["masked"], range(1011, 1061), ["probability"]),
    "overflows": (["overflows"], range(1021, 1041), ["probability"]),
    "observed": (OBSERVED, UNSEEN[:5], ["probability"]),
    "pond": (["pond"], range(1001, 1006), ["probability"]),
    "arrays": (ARRAYS, UNSEEN, ["probability"]),
    "array_sizes": (array_studies.SIZES, [1], ["probability"]),
    "fields": (random_fields.FIELDS, UNSEEN, ["probability"]),
    "field_sizes": (random_fields.SIZES, [1], ["probability"]),
    "largest": (ARRAYS, UNSEEN[:3], ["probability"]),
    "published": (PUBLISHED, THREE, ["probability"]),
    "rounds": (WIDE, UNSEEN, CLUSTERS),
    "wide": ([*PROBLEMS, "masked"], UNSEEN, [rounds.setting(32)]),
    "wide_families": (["series", "parallel", "spill"], UNSEEN[:5], [rounds.setting(32)]),
    "quick": (QUICK, [1, 2], ["probability"]),
    "sizes": (ours.SIZES, [1], ["probability"]),
    "dakota": (PROBLEMS, THREE, None),
    "pystra": (PROBLEMS, THREE, None),
    "dakota_families": (SAMPLE, UNSEEN[:1], None),
    "pystra_families": (SAMPLE, UNSEEN[:1], None),
    "dakota_trial": (["short_column", "rp8", "rp14", "rp54"], [100], peers.DAKOTA_SETTINGS),
}
PEER_OF = {part: peer for part in PARTS for peer in peers.REQUIREMENTS if part.startswith(peer)}
TABLES = {
    "probability": ("Probabilities", lambda rows: tables.accuracy(rows, targets=True)),
    "quantile": ("Quantiles (the error is that of the probability below)", tables.accuracy),
    "short_column": ("The short column at 40 runs", tables.short_column),
    "held_out": ("Held-out problems", tables.accuracy),
    "trades": ("Other trades", tables.accuracy),
    "families": ("Outputs as real solvers give them", tables.families),
    "verdicts": ("Verdicts", verdicts.table),
    "seed_verdicts": ("Verdicts of stochastic simulators", verdicts.table),
    "masked": ("Fifty more masked modes", tables.accuracy),
    "overflows": ("Totals of overflows", tables.accuracy),
    "observed": ("Proof loads and measurements", tables.accuracy),
    "pond": ("A pond that floods (needs swmm-toolkit)", tables.accuracy),
    "arrays": ("Arrays", tables.arrays),
    "array_sizes": ("Large arrays (target at 200,000: 3 s a step, 1000 MB)", tables.sizes),
    "fields": ("Random fields", tables.accuracy),
    "field_sizes": ("Large fields (target at 100,000: 20 s at first, 1000 MB)", tables.sizes),
    "largest": ("Arrays, from their largest entry alone", tables.accuracy),
    "published": ("Published problems", tables.every_step),
    "rounds": ("The borehole on a cluster", tables.clusters),
    "wide": ("With 32 workers", tables.wide),
    "wide_families": ("Harder outputs with 32 workers", tables.wide),
    "quick": ("The quick subset", tables.accuracy),
    "sizes": ("Ten times the usual size (target: 20 s a step, 1000 MB)", tables.sizes),
    "dakota_trial": ("Dakota's settings (runs / error / CPU time)", tables.dakota_settings),
}


def wanted(part, options):
    """The (problem, seed, setting) of each study of a part."""
    problems, seeds, settings = PARTS[part]
    return [
        (problem, seed, setting)
        for problem in problems
        if not options.problems or problem in options.problems
        for seed in options.seeds or seeds
        for setting in settings or [peers.best_setting(PEER_OF[part], problem)]
    ]


def one_study(part, python, problem, seed, setting):
    if part in PEER_OF:
        return peers.study(PEER_OF[part], python, problem, seed, setting)
    settings = {"budget": 40, "tolerance": 0} if part == "short_column" else {}
    source = measurements.source_digest()
    try:
        if part == "sizes":
            figures = ours.large_step(problem, seed)
        elif part == "array_sizes":
            figures = array_studies.large_steps(problem, seed)
        elif part == "fields":
            figures = random_fields.study(problem, seed)
        elif part == "field_sizes":
            figures = random_fields.set_up(problem, seed)
        elif part.endswith("verdicts"):
            figures = verdicts.study(problem, seed)
        elif part == "arrays":
            figures = array_studies.study(problem, seed)
        elif part in ("rounds", "wide", "wide_families"):
            figures = rounds.study(problem, seed, setting)
        else:
            figures = ours.study(problem, seed, setting == "quantile", **settings)
    except Exception:  # one broken study must not cost the others; the tables count it
        figures = {"error": traceback.format_exc()}
    return {**figures, "source": source}


def run_studies(part, python, keys, options):
    """Measure and keep each study. Gives their rows."""
    fresh = 1 if part.endswith("sizes") else None  # peak memory is a whole process's
    pool = ProcessPoolExecutor(options.jobs, get_context("spawn"), max_tasks_per_child=fresh)
    rows = []
    try:
        futures = {pool.submit(one_study, part, python, *key): key for key in keys}
        for future in as_completed(futures):
            problem, seed, setting = futures[future]
            row = {"problem": problem, "seed": seed, "setting": setting, **future.result()}
            measurements.append(options.results, part, row)
            rows.append(row)
            said = f"{part}: {problem}, seed {seed} ({len(rows)}/{len(keys)})"
            print(said, row.get("error", ""), file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    return rows


def measure(part, options):
    kept = {} if options.again else measurements.read(options.results, part)
    keys = [key for key in wanted(part, options) if key not in kept or "error" in kept[key]]
    if part not in PEER_OF:
        run_studies(part, None, keys, options)
        return
    # Seed by seed, so that a setting that hit the limit is not tried again.
    peer, rows = PEER_OF[part], list(kept.values())
    for seed in sorted({key[1] for key in keys}):
        slow = {(row["problem"], row["setting"]) for row in rows if "limit" in row}
        wave = [key for key in keys if key[1] == seed and (key[0], key[2]) not in slow]
        if wave:
            interpreter = options.pystra_python if peer == "pystra" else None
            python = peers.environment(peer, options.results, interpreter)
            rows += run_studies(part, python, wave, options)


def selected(part, options):
    kept = measurements.read(options.results, part)
    return [kept[key] for key in wanted(part, options) if key in kept]


def report(options):
    """Print the tables. Gives whether every study in them ran without an error."""
    rows = {part: selected(part, options) for part in options.parts}
    current = measurements.source_digest()
    converging = measurements.read(options.results, "families")
    for row in rows.get("verdicts", []):
        row["runs"] = converging.get(measurements.key(row), {}).get("runs")
    for part, (title, table) in TABLES.items():
        if rows.get(part):
            print(f"## {title}\n\n{table(rows[part])}\n")
            if old := sum(row.get("source", current) != current for row in rows[part]):
                print(f"{old} of these studies measured other code: renew them with --again.\n")
    for own, suffix in (("probability", ""), ("families", "_families")):
        others = {"Dakota": rows.get(f"dakota{suffix}"), "pystra": rows.get(f"pystra{suffix}")}
        if theirs := [row for found in others.values() for row in found or []]:
            # A family's problem changes with the seed, so only the same ones can be compared.
            same = {(row["problem"], row["seed"]) for row in theirs}
            mine = [r for r in rows.get(own, []) if not suffix or (r["problem"], r["seed"]) in same]
            tools = {
                name: found for name, found in ({"tailcouple": mine} | others).items() if found
            }
            title = "Beside the peers (median runs / RMS error / median CPU time)"
            print(f"## {title}\n\n{tables.comparison(tools)}\n")
    return not any("error" in row for part in rows.values() for row in part)


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    usual = [part for part in PARTS if part not in ("dakota_trial", "quick")]
    problems = [*NAMES, *random_fields.FIELDS, *STOCHASTIC]
    results = Path(__file__).resolve().parents[2] / "build" / "benchmarks"
    add(
        "--parts",
        nargs="+",
        choices=PARTS,
        default=usual,
        help="default: all but quick, dakota_trial",
    )
    add("--problems", nargs="+", choices=problems, metavar="NAME", help=", ".join(problems))
    add("--seeds", nargs="+", type=int, help="default: each part's own")
    add("--jobs", type=int, default=1, help="studies at a time (default: 1)")
    add("--results", type=Path, default=results, help="folder (default: build/benchmarks)")
    add("--pystra-python", help="Python 3.12 or later, to install pystra (default: from PATH)")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--again", action="store_true", help="measure the chosen studies anew")
    mode("--tables", action="store_true", help="print what is kept, and measure nothing")
    options = parser.parse_args(arguments)
    if options.jobs < 1 or min(options.seeds or [1]) < 1:
        parser.error("--jobs and --seeds must be 1 or more")
    options.seeds = sorted(set(options.seeds or []))
    if not any(wanted(part, options) for part in options.parts):
        parser.error("none of the chosen problems is in the chosen parts")
    return options


def main(arguments=None):
    options = parse(arguments)
    if not options.tables:
        for part in options.parts:
            measure(part, options)
    return 0 if report(options) else 1


if __name__ == "__main__":
    os.environ.update(peers.ONE_THREAD)  # read by the processes that run the studies
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("Interrupted. The finished studies are kept.", file=sys.stderr)
        sys.exit(130)
