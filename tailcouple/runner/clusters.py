"""Reaching a Dask cluster: the user's own, one on this machine, or one in a batch queue."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import Client
from distributed.utils import silence_logging_cmgr

from tailcouple.errors import SettingsError, TailcoupleError
from tailcouple.runner import queues
from tailcouple.runner.options import Options

_CONNECT_SECONDS = 15


@contextmanager
def connect(options: Options, directory: Path) -> Iterator[Client]:
    """A client. Whatever is started for it is stopped afterwards, and nothing else."""
    if options.client is not None:
        yield options.client
        return
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        if options.scheduler is not None:
            address = _address(options.scheduler)
        elif options.queue:
            address = stack.enter_context(queues.start(options, directory))
        else:
            address = stack.enter_context(_local(options))
        try:
            client = Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
        except OSError as error:
            raise TailcoupleError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, and that "
                "`dask scheduler` is running."
            ) from None
        except ValueError as error:
            raise SettingsError(f"scheduler is {address!r}: {error}. {_VALID}") from None
        try:
            yield client
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=2)


_VALID = "It should be an address such as tcp://host:8786, or a scheduler file."


def _address(scheduler: str) -> str:
    if os.path.isfile(scheduler):
        try:
            return json.loads(Path(scheduler).read_bytes())["address"]
        except (ValueError, KeyError, TypeError):
            raise SettingsError(f"{scheduler} is not a Dask scheduler file. {_VALID}") from None
    if not scheduler.rpartition(":")[2].rstrip("/").isdigit():
        raise SettingsError(
            f"scheduler is {scheduler!r}, which is no file and has no port. {_VALID}"
        )
    return scheduler


@contextmanager
def _local(options: Options) -> Iterator[str]:
    """Start `tailcouple.runner.local`, which stops when its standard input closes.

    Dask's LocalCluster would change this process's environment and run the user's script again
    in each worker. A session of its own keeps Ctrl-C from reaching the solvers before us.
    """
    with tempfile.TemporaryDirectory(prefix="tailcouple-", ignore_cleanup_errors=True) as scratch:
        plan = {"workers": options.parallel, "resources": options.resources, "path": sys.path}
        command = [
            sys.executable,
            "-P",
            "-m",
            "tailcouple.runner.local",
            scratch,
            json.dumps(plan, default=str),
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as process:
            while process.poll() is None:
                with suppress(OSError, ValueError):
                    address = json.loads(Path(scratch, "scheduler.json").read_bytes())["address"]
                    break
                time.sleep(0.02)
            else:
                raise TailcoupleError(
                    "The local Dask cluster could not start; see the error above."
                )
            yield address
