"""Runs the tank of docs/couplings.md, and draws the picture of docs/arrays.md.

The FMU is the one that the tests build, so this needs a C compiler and the tests' requirements.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import tailcouple as tc
from tailcouple.report import plot_locations

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from fmu_rig import ME, unit  # noqa: E402

with tempfile.TemporaryDirectory() as folder:
    study = unit(Path(folder), 2, ME).with_name("study.toml")
    page = (ROOT / "docs" / "couplings.md").read_text(encoding="utf-8")
    study.write_text(re.search(r"(?s)```toml\n(.*?)```", page)[1], encoding="utf-8")
    run = ["run", study, "--seed", "1", "--no-report"]
    subprocess.run([sys.executable, "-m", "tailcouple", *run], check=True)
    figure = plot_locations(tc.load(study.with_suffix(".run")))
    figure.savefig(ROOT / "docs" / "figures" / "tank_band.png", dpi=100)
