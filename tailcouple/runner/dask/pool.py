"""Simulator runs on the workers of a Dask cluster."""

import math
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import cloudpickle
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from tailcouple.errors import TailcoupleError
from tailcouple.problem.records import Run
from tailcouple.runner.attempt import Job
from tailcouple.runner.dask import calls, losses, remote
from tailcouple.runner.dask.clusters import connect
from tailcouple.runner.dask.fleet import Fleet, Lost
from tailcouple.runner.dask.jobs import QueueJob
from tailcouple.runner.dask.recording import Listener
from tailcouple.runner.dask.seats import Seat, Seats
from tailcouple.runner.dask.shares import Sharer
from tailcouple.runner.options import Options
from tailcouple.simulators import Cancelled
from tailcouple.simulators.memory import Recorder, unrecorded
from tailcouple.simulators.solvers import warn_of_unclean_ends

QUIET_SECONDS = 60.0
ENDING_SECONDS = 60.0
"""How long solvers get to quit, and runs to cancel their jobs."""
_SMALL_BYTES = 2**20
"""Files up to this size in all go with every run; larger ones only to a worker that asks."""


@contextmanager
def open_pool(
    job: Job, folder: Path, options: Options, recorder: Recorder = unrecorded
) -> Iterator["Pool"]:
    if (most := job.simulator.max_solvers) and (options.parallel or 0) > most:
        warnings.warn(
            f"parallel is {options.parallel}, but the simulator's max_solvers is {most}, so no "
            "more runs than that are made at once.",
            stacklevel=2,
        )
        options = replace(options, parallel=most)
    options = _within_resources(options)
    stamps = {path: remote.stamp(path) for path in job.simulator.files}
    order = remote.Order(
        f"tailcouple-{uuid.uuid4().hex[:12]}", cloudpickle.dumps(job), folder, stamps
    )
    preload = [remote.__name__, "scipy.stats"] if b"scipy.stats" in order.job else [remote.__name__]
    with (
        warnings.catch_warnings(),
        connect(options, folder.parent, preload) as (client, fleet),
        closing(Pool(client, fleet, job, order, options, recorder)) as pool,
    ):
        warnings.filterwarnings("ignore", "Sending large graph")
        yield pool


def _within_resources(options: Options) -> Options:
    """Only the workers of a running cluster can say how much of a resource there is."""
    if not options.resources or (options.parallel or 1) == 1:
        return options
    needs = ", ".join(options.resources)
    if options.local:
        warnings.warn(
            f"Each run needs the resource {needs}, and this machine is taken to have enough for "
            f"one, so runs are made one at a time. If it has enough for {options.parallel}, "
            "remove resources.",
            stacklevel=3,
        )
        return replace(options, parallel=1)
    if options.queue:
        warnings.warn(
            f"Each of the queue's {options.parallel} jobs is taken to have its own {needs}. Ask "
            "the queue for that in cluster.job_extra_directives. If the jobs share it, as they "
            "do licences, set parallel to the number that you have.",
            stacklevel=3,
        )
    return options


class Pool:
    def __init__(
        self,
        client: Client,
        fleet: Fleet | None,
        job: Job,
        order: remote.Order,
        options: Options,
        recorder: Recorder,
    ) -> None:
        self.notice = ""
        """What holds the runs up, if anything."""
        self.map = Sharer(client, self._predictors)
        self._client, self._options = client, options
        self._order, self._fleet = replace(order, client=client.id), fleet
        self._max_solvers = job.simulator.max_solvers
        self._has_solvers = job.simulator.start_solver is not None
        self._seats = Seats() if self._has_solvers and not fleet else None
        if fleet and self._has_solvers:
            fleet.end_solvers = lambda address: self._release([address])
        self._listener = Listener(client, order.token, recorder)
        size = sum(size for stamp in order.stamps.values() for _, size, _ in stamp)
        small = size <= _SMALL_BYTES and not options.local
        self._parcels = {path: remote.parcel(path) for path in order.stamps if small}
        self._threads: list[threading.Thread] = []
        self._outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._futures: dict[Future, int] = {}  # with the id of each one's first run
        self._turn = threading.Condition()
        self._losses = losses.Losses(client, options.local, job.crash_is_failure)
        self._waiting_since = math.inf
        self._suspects = 0
        self._closed = False

    def _workers(self) -> dict[str, dict[str, Any]]:
        try:
            if self._client.status == "running":
                return self._client.sync(self._client.scheduler.identity)["workers"]
        except (OSError, AttributeError, CancelledError):
            pass
        raise _lost_scheduler()

    def _predictors(self) -> list[str]:
        return list(self._workers())[: CPU_COUNT if self._options.local else None]

    def room(self) -> int:
        """How many runs can be in flight now."""
        options, needs = self._options, (self._options.resources or {}).items()
        workers = self._workers()
        self._losses.note(workers, {str(f.key): id for f, id in self._futures.copy().items()})
        each = {
            address: int(min([w["nthreads"], *(w["resources"].get(k, 0) / v for k, v in needs)]))
            for address, w in workers.items()
            if w["status"] != "paused"
        }
        slots = sum(each.values())
        if self._seats:
            self._seats.survey(workers, each)
        held_up = not slots or (self._seats and self._seats.paused)
        self._announce(self._holdup(workers) if held_up and not options.local else "")
        if options.parallel and not options.queue:
            return options.parallel
        # A point chosen later is a better one, so none is chosen before a worker can take it.
        return max(1, min(slots, options.parallel or slots, self._max_solvers or slots))

    def _holdup(self, workers: dict[str, dict[str, Any]]) -> str:
        """Why no worker can take a run."""
        if self._fleet:
            said = self._fleet.holdup
            return "waiting for a worker from the queue" + (f", which says: {said}" if said else "")
        if any(worker["status"] == "paused" for worker in workers.values()):
            return "waiting for a worker that Dask has paused, as it is near its --memory-limit"
        if not workers and self._losses.silenced:
            return f"waiting for a worker, as {losses.SILENT}"
        wanted = self._options.resources
        return "waiting for a worker" + (f" with the resources {wanted}" if wanted else "")

    def _announce(self, notice: str) -> None:
        """Where no progress is shown, a long wait is warned of."""
        now = time.monotonic()
        if not (notice and self.notice):
            self._waiting_since = now
        if notice and not self._options.progress and now - self._waiting_since >= QUIET_SECONDS:
            warnings.warn(f"The study is {notice}.", stacklevel=2)
            self._waiting_since = math.inf
        self.notice = notice

    def start(self, task: Callable[[], Any]) -> None:
        """Call `task` in a thread that `close` waits for, so that it can end during a fit."""

        def call() -> None:
            try:
                self._outcomes.put(task())
            except BaseException as error:
                self._outcomes.put(error)

        thread = threading.Thread(target=call, daemon=True)
        self._threads = [other for other in self._threads if other.is_alive()] + [thread]
        thread.start()

    def collect(self, wait: float) -> Iterator[Any]:
        """What the tasks that have ended returned or raised, after waiting that long for one."""
        with suppress(queue.Empty):
            while True:
                outcome, wait = self._outcomes.get(timeout=wait), 0
                if isinstance(outcome, BaseException):
                    raise outcome
                yield outcome

    def execute(self, run: Run) -> Run:
        """The finished run. Dask sends it to another worker if its own is lost, a few times."""
        if self._fleet:
            return self._fleet.make(run, lambda job: self._in_job(run, job))
        alone, deaths = False, 0
        for _ in range(losses.MOST_SHUTDOWNS):
            try:
                return self._place([run], alone)[0]
            except Cancelled:  # by a worker that was shutting down
                if self._closed:
                    raise
            except KilledWorker as killed:
                deaths += killed.allowed_failures + 1
                final = alone or self._options.parallel == 1
                if (final or deaths > 2) and (cause := self._losses.outside_cause(killed)):
                    raise losses.stop(run.id, cause) from None
                if final:
                    reason = (
                        f"its worker died {deaths} times, probably from a fatal error in the "
                        "simulator"
                    )
                    return replace(run, status="crashed", reason=reason)
                alone = True  # Dask blames every run that a worker holds, so try with no other.
        raise losses.stop(run.id, losses.CLOSED)

    def execute_some(self, runs: list[Run]) -> list[Run]:
        """The first of these runs, finished, and more of them if they are quick."""
        if len(runs) > 1 and not self._fleet:
            with suppress(KilledWorker, Cancelled):  # only one at a time can be blamed for that
                return self._place(runs)
        return [self.execute(runs[0])]

    def _place(self, runs: list[Run], alone: bool = False) -> list[Run]:
        """Where Dask likes, or else at a seat. Then we do what Dask does if the worker is lost."""
        if not self._seats:
            return self._deliver(runs, alone)
        deaths = 0
        for _ in range(losses.MOST_SHUTDOWNS):
            with self._seats.taken() as seat:
                try:
                    return self._deliver(runs, alone, seat)
                except TailcoupleError:
                    if self._closed or not seat.over:
                        raise
            deaths += self._losses.died_under(seat.address, task := _task_prefix(runs))
            if deaths == 2:
                raise KilledWorker(task, cast(Any, seat), allowed_failures=1)
        raise losses.stop(runs[0].id, losses.CLOSED)

    def _in_job(self, run: Run, job: QueueJob) -> Run:
        try:
            return self._deliver([run], job=job)[0]
        except Exception as error:
            if not self._closed and (job.over or isinstance(error, KilledWorker | Cancelled)):
                raise Lost from error
            raise

    def _deliver(
        self, runs: list[Run], alone: bool = False, job: QueueJob | Seat | None = None
    ) -> list[Run]:
        """The finished runs, after sending any files that their worker asks for."""
        parcels = self._parcels
        while isinstance(reply := self._submit(runs, parcels, alone, job), set):
            parcels = parcels | {path: remote.parcel(path) for path in reply}
        return reply

    def _submit(
        self,
        runs: list[Run],
        parcels: dict[Path, remote.Parcel],
        alone: bool,
        job: QueueJob | Seat | None,
    ) -> Any:
        where = {"workers": [job.address]} if job else {}
        call = calls.packed(remote.perform, self._order, runs, parcels)
        key = _task_prefix(runs) + uuid.uuid4().hex
        with self._turn:
            self._suspects += alone
            self._turn.wait_for(lambda: not (self._futures if alone else self._suspects))
            if self._closed:
                raise Cancelled(f"Run {runs[0].id} was cancelled.")
            try:
                future = self._client.submit(
                    call, key=key, resources=self._options.resources, **where
                )
            except Exception:
                self._workers()  # raises if the cause is a lost scheduler
                raise
            self._futures[future] = runs[0].id
        try:
            if job:  # Dask would wait for that worker to come back
                cast(Any, self._fleet or self._seats).watch(job, future.cancel)
            reply = future.result()
        except (CancelledError, ConnectionError) as error:
            raise _lost_scheduler() from error
        except KilledWorker:
            raise
        except Exception as error:  # The call itself raises nothing.
            raise TailcoupleError(
                f"Dask could not make run {runs[0].id}: {error!r}. Check that the scheduler and "
                "its workers have this version of Dask, and resume; every finished run is kept."
            ) from error
        finally:
            with self._turn:
                del self._futures[future]
                self._suspects -= alone
                self._turn.notify_all()
            future.release()  # or the run would be made again if its worker were lost later
        return calls.opened(reply)

    def close(self) -> None:
        """Cancel the runs in flight, and wait for those that have finished to be journalled."""
        with self._turn:
            self._closed = True
            unfinished = [future for future in self._futures if not future.done()]
        if places := self._fleet or self._seats:
            places.dismiss()
        with closing(self._listener):
            deadline = time.monotonic() + 5
            self._release(None, unfinished)
            for thread in self._threads:
                thread.join(max(0.5 if self._has_solvers else 0, deadline - time.monotonic()))

    def _release(self, workers: list[str] | None, unfinished: Sequence[Future] = ()) -> None:
        """End the study on these workers, or on all."""
        faults: list[str] = []

        def withdraw() -> None:
            with suppress(Exception):  # the cluster may be gone
                if self._client.status == "running":
                    self._client.cancel(list(unfinished))
                    release = calls.packed(remote.release, self._order.token)
                    for reply in calls.beside_tasks(self._client, release, workers).values():
                        faults.extend(calls.opened(reply))

        thread = threading.Thread(target=withdraw, daemon=True)
        thread.start()
        thread.join(ENDING_SECONDS if self._has_solvers or self._listener.was_asked else 5)
        if thread.is_alive() and self._has_solvers:
            faults.append(f"a worker: it had not quit after {ENDING_SECONDS:g} s")
        warn_of_unclean_ends(faults.copy())


def _task_prefix(runs: list[Run]) -> str:
    return f"tailcouple-{runs[0].id}-"


def _lost_scheduler() -> TailcoupleError:
    return TailcoupleError(
        "The connection to the Dask scheduler was lost. Every finished run is kept: resume the "
        "study once a scheduler is running."
    )
