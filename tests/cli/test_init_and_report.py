import json
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from report_rig import Page
from scipy import stats
from study_rig import write_study

import tailcouple as tc
from tailcouple.cli.init import EXAMPLES

ROOT = Path(__file__).parents[2]
STARTERS = ROOT / "tailcouple" / "starters"


def product_above(threshold, constant, *factors):
    """The chance for a product of lognormals, each given by its mean, sd and power."""
    mean, sd, power = np.transpose(factors)
    variance = np.log1p((sd / mean) ** 2)
    centre = np.log(constant) + power @ (np.log(mean) - variance / 2)
    return stats.norm.sf(np.log(threshold), centre, np.sqrt(power**2 @ variance))


TRUTHS = {
    "python": product_above(26, 4000**3 / 400, (12000, 2400, 1), (11000, 1500, -1), (240, 4, -3)),
    "executable": product_above(330, 600, (4, 0.6, 1), (12, 0.5, -1)),
    "short_column": 2.4961855e-3,
}


@pytest.mark.slow
@pytest.mark.parametrize("example", TRUTHS)
def test_a_starter_finds_the_answer_that_it_states(command, example, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert command("init", example).status == 0
    stated = re.search(r"answer is (\S+)\.\n", Path("study.toml").read_text())[1]
    assert float(stated) == pytest.approx(TRUTHS[example], rel=0.004)
    done = command("run", "study.toml", "--json", "--seed", 1, "--no-report")
    assert json.loads(done.out)["value"] == pytest.approx(TRUTHS[example], rel=0.05)
    assert not Path("study.run/report.html").exists()


def test_the_floor_starter_is_the_floor_example(command):
    example = ROOT / "examples" / "floor"
    assert command("init", "floor", "--out", "my floor").status == 0
    copy = Path("my floor")
    assert tomllib.loads((copy / "study.toml").read_text()) == tomllib.loads(
        (example / "study.toml").read_text()
    )
    assert (copy / "synthetic_moe.csv").read_bytes() == (example / "synthetic_moe.csv").read_bytes()


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_starter_is_valid_as_it_is_and_with_its_options_turned_on(command, example):
    command("init", example)
    assert command("check", "study.toml").status == 0
    study = Path("study.toml")
    study.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", study.read_text()))
    Path("mesh.dat").touch()
    assert command("check", "study.toml").status == 0


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, lambda path: path.symlink_to("absent")])
def test_init_writes_nothing_if_one_of_its_files_exists(command, tmp_path, make):
    make(tmp_path / "study.toml")
    refused = command("init")
    assert refused.status == 2 and "would overwrite study.toml" in refused.err
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_init_takes_a_name_as_people_type_it(command):
    assert "Did you mean 'floor'" in command("init", "flor").err
    assert command("init", "Short-Column").status == 0
    assert command("init", "--out", "study.toml").status == 2


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_has_the_starters_and_the_templates(tmp_path):
    def build(kind, folder):
        hatch = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", tmp_path]
        subprocess.run(hatch, cwd=folder, check=True, capture_output=True)

    build("sdist", ROOT)
    subprocess.run(["tar", "xf", *tmp_path.glob("*.tar.gz")], cwd=tmp_path, check=True)
    build("wheel", next(tmp_path.glob("*/pyproject.toml")).parent)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        shipped = set(wheel.namelist())
    wanted = [*STARTERS.glob("*/*.*"), *ROOT.glob("tailcouple/report/templates/*")]
    assert wanted and {path.relative_to(ROOT).as_posix() for path in wanted} <= shipped


def test_run_writes_the_report_or_says_that_it_could_not(command, tmp_path):
    study, path = write_study(tmp_path), tmp_path / "study.run" / "report.html"
    path.mkdir(parents=True)
    done = command("run", study, "--json")
    assert done.status == 0 and json.loads(done.out)["runs"] == 7
    assert "Writing the report\nWarning: the report was not written" in done.err
    path.rmdir()
    done = command("run", study)
    assert done.status == 0 and str(path) in done.err
    stated = re.search(r"\? (\S+) That is about", Page(path).text)[1]
    assert float(stated) == pytest.approx(tc.load(path.parent).value, rel=1e-3)


def test_report_works_on_a_study_in_progress(command, tmp_path):
    study = tc.Study({"a": stats.norm()}, tc.Probability(above=3), directory="live.run")
    study.ask(2)
    done = command("report", "live.run")
    assert done.status == 0 and Path(done.out.strip()) == Path("live.run/report.html")
    assert "Reliability study: live" in Page(Path("live.run/report.html")).text
    assert command("report", "live.run", "--to", "copy.html").status == 0
    assert "2 pending" in Page(Path("copy.html")).text
    assert command("report", "absent.run").status == 2 and not Path("absent.run").exists()
