"""Progress on standard error: a live line on a terminal, plain lines in a log."""

import sys
import time
from contextlib import suppress
from typing import Self

from rich import progress
from rich.console import Console

from tailcouple.answer import families
from tailcouple.storage.ledger import Ledger

_QUIET_SECONDS = 5


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._shown = shown
        self._last: tuple[object, ...] = ()
        self._said = 0.0
        self._seen: int | None = None
        self._start = (time.monotonic(), 0)
        self._bar: progress.Progress | None = None

    def __enter__(self) -> Self:
        console = Console(stderr=True)
        if self._shown and (console.is_interactive or console.is_jupyter):
            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.BarColumn(bar_width=12),
                progress.TextColumn("{task.description}", markup=False),
                console=console,
                transient=True,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, ledger: Ledger, notice: str = "", awaited: str = "") -> None:
        """`awaited` says how a verdict stands."""
        if not (self._shown and ledger.settings):
            return
        finished, running = list(ledger.finished.values()), len(ledger.pending)
        step = ledger.steps[-1] if ledger.steps else None
        state = (step and step.n_runs, notice, len(finished), self._bar and running)
        # With a seed, a step has many runs, and a line for each quick one would flood the log.
        batched = "seeds" in ledger.settings and not self._bar and state[:2] == self._last[:2]
        if state == self._last or (batched and time.monotonic() < self._said + _QUIET_SECONDS):
            return
        self._said = time.monotonic()
        budget = ledger.settings["budget"]
        if self._seen is None:
            self._start = (time.monotonic(), len(finished))
        else:
            for run in finished[self._seen :]:
                if run.crashed:
                    self.say(f"Run {run.id} crashed: {run.reason}")
        self._last, self._seen = state, len(finished)
        parts = [f"{len(finished)}/{budget} runs"]
        if running > 1:
            parts[0] += f", {running} pending"
        if step:
            parts += families.progress(step, ledger.settings["target"]["estimate"]), awaited
        else:
            parts.append("no estimate yet")
        parts.append(notice or (self._time_left(len(finished), budget) if running else ""))
        line = " | ".join(filter(None, parts))
        if self._bar:
            self._bar.update(self._task, description=line, completed=len(finished), total=budget)
        else:
            self.say(f"{time.strftime('%H:%M:%S')} {line}")

    def _time_left(self, done: int, budget: int) -> str:
        """At the pace so far, to the end of the budget; convergence may come sooner."""
        started, done_before = self._start
        if done <= done_before:
            return ""
        seconds = (time.monotonic() - started) / (done - done_before) * max(budget - done, 0)
        for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
            if seconds >= 2 * size:
                return f"up to {seconds / size:.0f} {unit} left"
        return f"up to {seconds:.0f} s left"

    def say(self, line: str) -> None:
        if self._bar:
            self._bar.console.print(line, markup=False, highlight=False, emoji=False)
        elif self._shown:
            with suppress(OSError):  # a full disk or a closed pipe is no reason to stop a study
                print(line, file=sys.stderr, flush=True)
