"""Raw results: a file of JSON lines for each part, one line a study. The last line wins."""

import hashlib
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path


@cache
def source_digest():
    """Identifies the tailcouple code that was measured, committed or not."""
    package = Path(find_spec("tailcouple").origin).parent
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:12]


def key(row):
    return row["problem"], row["seed"], row["setting"]


def read(folder, part):
    """The rows by (problem, seed, setting)."""
    path = folder / f"{part}.jsonl"
    rows = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            row = json.loads(line)
        except json.JSONDecodeError:
            continue  # torn by an interruption: that study is measured again
        rows[key(row)] = row
    return rows


def append(folder, part, row):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{part}.jsonl"
    torn = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
    with path.open("a") as file:
        file.write("\n" * torn + json.dumps(row) + "\n")
