"""The process in which an isolated Python simulator makes its run."""

import pickle
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path

import tailcouple as tc


def main(request: Path, reply: Path) -> None:
    with request.open("rb") as stream:
        sys.path[:] = pickle.load(stream)
        function, inputs = pickle.load(stream)
    try:
        returned = function(**inputs)
        if isinstance(returned, Mapping | tuple):  # The user's own subclass could not be loaded.
            returned = dict(returned) if isinstance(returned, Mapping) else tuple(returned)
        answer = pickle.dumps(("returned", returned))
    except tc.Crash as crash:
        answer = pickle.dumps((crash.status, crash.reason))
        print(crash.log, file=sys.stderr)
    except tc.TailcoupleError as error:
        answer = pickle.dumps(("error", str(error)))
    except Exception as error:
        answer = pickle.dumps(("crashed", f"{type(error).__name__}: {error}"[:500]))
        traceback.print_exc()
    reply.write_bytes(answer)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
