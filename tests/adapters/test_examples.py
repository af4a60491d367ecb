"""The examples, run against the real programs and held against their known answers."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import psutil
import pytest
from cluster_rig import Cluster
from report_rig import Page
from scipy import integrate, stats
from simulator_tools import EXAMPLES, once
from test_docs import BLOCK, is_quoted

import tailcouple as tc
from tailcouple.files import studyfile
from tailcouple.plugins import registry
from tailcouple.testing import check_simulator


def copy_of(example, tmp_path):
    unwanted = shutil.ignore_patterns("*.run", "strut")
    return shutil.copytree(EXAMPLES / example, tmp_path / "an example", ignore=unwanted)


def tailcouple(folder, *arguments, **env):
    command = [sys.executable, "-m", "tailcouple", *arguments]
    done = subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_study_finds(truth, folder, study="study.toml", *flags, **env):
    result = json.loads(tailcouple(folder, "run", study, "--json", "--seed", "0", *flags, **env))
    value, lower, upper = (result[key] for key in ("value", "lower", "upper"))
    # Twice the 95% interval is about four standard deviations. It must not be vacuous, either.
    assert value - 2 * (value - lower) <= truth <= value + 2 * (upper - value), result
    assert upper < 2 * lower, result
    stated = re.search(r"known:[\s#]*([\d.]+e-\d)", (folder / study).read_text())
    assert not stated or float(stated[1]) == pytest.approx(truth, rel=0.005)
    return result


def logarithms(folder):
    """The means and variances of the logarithms of the study's lognormal inputs."""
    tables = tomllib.loads((folder / "study.toml").read_text())["inputs"].values()
    if all("log_sd" in table for table in tables):
        return np.array([(table["log_mean"], table["log_sd"] ** 2) for table in tables]).T
    mean, sd = np.array([(table["mean"], table["sd"]) for table in tables]).T
    variance = np.log1p((sd / mean) ** 2)
    return np.log(mean) - variance / 2, variance


@pytest.mark.slow
def test_ngspice(need, tmp_path):
    need("ngspice")
    folder = copy_of("ngspice", tmp_path)
    mean, variance = logarithms(folder)
    truth = stats.norm.sf(np.log(1e-6 / np.log(2)), mean.sum(), np.sqrt(variance.sum()))
    assert_study_finds(truth, folder)


@pytest.mark.slow
def test_ngspice_with_noise(need, tmp_path):
    need("ngspice")
    folder = copy_of("ngspice_noise", tmp_path)
    shown = tailcouple(folder, "check", "study.toml", "--repeat-run")
    assert "Again at the same inputs: the same outputs" in shown and "Warning" not in shown
    assert_study_finds(runpy.run_path(str(folder / "reference.py"))["level"](), folder)


@pytest.fixture
def strut(need, tmp_path):
    folder = copy_of("fortran", tmp_path)
    build = [need("gfortran"), "-std=legacy", "-o", "strut", "strut.f"]
    subprocess.run(build, cwd=folder, check=True)
    return folder


@pytest.mark.slow
def test_fortran(strut):
    mean, variance = logarithms(strut)
    powers = np.array([1, -1, -4])
    limit = np.log(0.75 * np.pi**2 / (12 * 2000**2))
    assert_study_finds(stats.norm.sf(limit, powers @ mean, np.sqrt(powers**2 @ variance)), strut)


def test_the_fortran_solver_over_its_whole_range(strut):
    def at(share, simulator):
        return once(simulator, strut, load=share * euler, modulus=2e5, depth=40.0)

    euler = np.pi**2 * 2e5 * 40**4 / (12 * 2000**2)
    simulator = studyfile.read(strut / "study.toml").simulator
    run = at(0.89, simulator)
    load = run.inputs["load"]
    assert load == round(0.89 * euler, 2)
    assert run.outputs["sag"] == pytest.approx(2 * load / (euler - load), rel=2e-8)
    assert "overflowed (******)" in at(0.95, simulator).reason
    assert "THE STRUT BUCKLES" in at(1.05, simulator).reason
    # Without the two texts, all that is left of the marker is the title, which ends in 12.
    unguarded = re.sub(r"(?m)^\w+_text.*", "", (strut / "study.toml").read_text())
    (strut / "study.toml").write_text(unguarded)
    assert "repeats the deck" in at(1.05, studyfile.read(strut / "study.toml").simulator).reason


@pytest.mark.slow
def test_calculix(need, tmp_path):
    need("ccx")
    folder = copy_of("calculix", tmp_path)
    point = {"force": 1.23456789e5, "modulus": 2e5, "width": 40}
    outputs = check_simulator(studyfile.read(folder / "study.toml").simulator, point)
    stress = point["force"] / 400
    assert outputs == pytest.approx({"stretch": stress / 200, "stress": stress}, rel=1e-6)

    mean, variance = logarithms(folder)
    powers = np.array([1, 0, -1])
    log_stress = stats.norm(powers @ mean - np.log(10), np.sqrt(powers**2 @ variance))
    log_modulus = stats.norm(mean[1], np.sqrt(variance[1]))
    stretches, _ = integrate.quad(
        lambda s: log_stress.pdf(s) * log_modulus.cdf(s + np.log(1000 / 1.6)), 4, np.log(320)
    )
    assert_study_finds(log_stress.sf(np.log(320)) + stretches, folder)


def lame(wall):
    """The pipe's von Mises stress for a unit pressure."""
    radius = 50 + wall / 8 * (1 - 3**-0.5)  # of the Gauss points nearest the bore
    return np.sqrt(1 + 3 * ((50 + wall) / radius) ** 4) / ((1 + wall / 50) ** 2 - 1)


def test_the_von_mises_stress_of_calculix_against_lame(need, tmp_path):
    need("ccx")
    folder = copy_of("calculix", tmp_path)
    simulator = studyfile.read(folder / "pipe.toml").simulator
    for pressure, wall in ((55.0, 20.0), (80.0, 12.5)):
        run = once(simulator, folder, pressure=pressure, wall=wall)
        assert run.outputs["mises"] == pytest.approx(pressure * lame(wall), rel=1e-3)


@pytest.mark.slow
def test_calculix_against_a_random_yield_stress(need, tmp_path):
    need("ccx")
    variance = np.log1p(np.square([6 / 55, 1 / 20, 0.07]))
    pressure, wall, strength = np.log([55, 20, 355]) - variance / 2
    room = stats.norm(strength - pressure, np.sqrt(variance[0] + variance[2]))
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    truth = np.average(
        room.cdf(np.log(lame(np.exp(wall + z * variance[1] ** 0.5)))), weights=weights
    )
    result = assert_study_finds(truth, copy_of("calculix", tmp_path), "pipe.toml", "--no-report")
    assert result["converged"] and result["value"] == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_calculix_says_at_which_hole_a_bracket_yields(need, tmp_path):
    need("ccx")
    folder, truth = copy_of("calculix_bracket", tmp_path), 4.937e-5  # by its reference.py
    result = assert_study_finds(truth, folder, "study.toml", "--seed", "1")
    assert result["converged"] and result["value"] == pytest.approx(truth, rel=0.05)
    assert result["runs"] <= 35
    blocks = BLOCK.findall((EXAMPLES.parent / "docs" / "arrays.md").read_text(encoding="utf-8"))
    (quote,) = (text for note, _, text in blocks if "test_examples.py" in note)
    assert is_quoted(quote, summary := tailcouple(folder, "status", "study.run")), summary
    entries = result["locations"]["mises"]
    for place, x, y, share, element in ((1, 151, 13, 0.584, 642), (2, 30, 16, 0.416, 18)):
        own = [entry for entry in entries if entry["place"] == place]
        assert sum(entry["share"] for entry in own) == pytest.approx(share, abs=0.05)
        assert own[0]["position"] == pytest.approx({"x": x, "y": y}, abs=2)
        assert own[0]["label"]["element"] == element
    page = Page(folder / "study.run" / "report.html")
    assert "mises (MPa) near the limit" in page.figures()["A map of mises"]


def test_the_brackets_mesh_is_what_its_generator_writes(tmp_path):
    folder = copy_of("calculix_bracket", tmp_path)
    kept = (folder / "mesh.inp.tpl").rename(tmp_path / "kept").read_text()
    runpy.run_path(str(folder / "make_mesh.py"))
    assert (folder / "mesh.inp.tpl").read_text() == kept


@pytest.mark.slow
def test_the_overflow_of_a_pond_in_swmm(tmp_path):
    pytest.importorskip("swmm.toolkit.solver")
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    truth = 3.28e-5  # by examples/benchmarks/thresholds.py pond
    folder, flags = copy_of("swmm", tmp_path), ("--tolerance", "0.25", "--no-report")
    result = assert_study_finds(truth, folder, "study.toml", *flags, PATH=path)
    assert result["value"] == pytest.approx(truth, rel=0.25)
    assert result["lower"] <= truth <= result["upper"]


def test_the_flood_volume_of_swmm(tmp_path, monkeypatch):
    solver = pytest.importorskip("swmm.toolkit.solver")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    folder = copy_of("swmm", tmp_path)
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("timeout = 60", "keep = true"))
    simulator = studyfile.read(study).simulator
    cases = []
    for rain, manning in ((30.0, 0.013), (75.0, 0.03), (130.0, 0.013)):
        run = once(simulator, folder, rain=rain, imperv=55.0, fmin=6.0, manning=manning, cd=0.5)
        # The same deck through SWMM's library, which gives its totals with no listing between.
        deck = max((folder / "runs").glob("run-*")) / "pond.inp"
        solver.swmm_open(str(deck), str(tmp_path / "rpt"), str(tmp_path / "out"))
        solver.swmm_start(False)
        while solver.swmm_step():
            pass
        first, pond = solver.node_get_stats(0), solver.node_get_stats(3)
        solver.swmm_end()
        solver.swmm_close()
        assert run.outputs["flood"] == pytest.approx(pond.volFlooded / 1000, abs=1e-3)
        assert run.outputs["depth"] == pytest.approx(pond.maxDepth, abs=6e-3)
        cases.append((first.volFlooded > 0, pond.volFlooded > 0))
    assert cases == [(False, False), (True, False), (True, True)]  # no table, no row, and a row


@pytest.mark.slow
def test_the_plugin_package(need, tmp_path):
    need("ngspice")
    folder = copy_of("ngspice_plugin", tmp_path)
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    site = str(tmp_path / "site")
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site, folder]
    subprocess.run(pip, check=True)
    (folder / "tailcouple_ngspice.py").unlink()
    assert "(tailcouple-ngspice 1.0)" in tailcouple(folder, "plugins", PYTHONPATH=site)
    r, c = stats.truncnorm(-3, 3, 1000, 100 / 3), stats.truncnorm(-3, 3, 1e-7, 2e-8 / 3)
    truth, _ = integrate.quad(lambda x: r.pdf(x) * c.sf(1 / (2 * np.pi * 1350 * x)), 900, 1100)
    assert_study_finds(truth, folder, PYTHONPATH=site)


def test_the_tutorial_builds_that_package_in_under_60_lines():
    page = (EXAMPLES.parent / "docs" / "plugins.md").read_text()
    names = ("pyproject.toml", "tailcouple_ngspice.py")
    texts = [(EXAMPLES / "ngspice_plugin" / name).read_text() for name in names]
    assert all(text in page for text in texts)
    assert sum(text.count("\n") for text in texts) < 60


@pytest.mark.slow
def test_the_plugin_that_keeps_ngspice_alive(need, tmp_path, tmp_path_factory):
    folder, site = copy_of("ngspice_pipe", tmp_path), str(tmp_path / "site")
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site, folder]
    subprocess.run(pip, check=True)
    (folder / "tailcouple_ngspice_pipe.py").unlink()
    log, spy = tmp_path / "sessions", tmp_path / "ngspice"
    spy.write_text(
        f'#!/bin/sh\necho "$$ started" >> {log}\n{need("ngspice")} "$@"\necho "$$ $?" >> {log}\n'
    )
    spy.chmod(0o755)
    env = {
        "PYTHONPATH": os.pathsep.join([site, os.environ.get("PYTHONPATH", "")]),
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
    }
    tables = tomllib.loads((folder / "study.toml").read_text())["inputs"].values()
    means, covs = np.array([(table["mean"], table["cov"]) for table in tables]).T
    variance = np.log1p(covs**2).sum()
    truth = stats.norm.sf(-np.log(2 * np.pi * 1350 * means.prod()), -variance / 2, variance**0.5)
    with Cluster(tmp_path_factory) as cluster:
        for _ in range(2):
            cluster.add_worker(threads=2, env=os.environ | env)
        with cluster.client(workers=2):
            assert_study_finds(truth, folder, "study.toml", "--scheduler", cluster.file, **env)
        events = [line.split() for line in log.read_text().splitlines()]
        pids = {pid for pid, _ in events}
        assert len(pids) == 2 and not any(psutil.pid_exists(int(pid)) for pid in pids)
        assert sorted(events) == sorted([pid, what] for pid in pids for what in ("started", "0"))


@pytest.mark.slow
def test_that_plugin_keeps_the_contract_and_refuses_an_unknown_input(need, tmp_path, monkeypatch):
    need("ngspice")
    folder = copy_of("ngspice_pipe", tmp_path)
    monkeypatch.setattr(registry, "_local", {})
    registry.load_file(folder / "tailcouple_ngspice_pipe.py")
    simulator = tc.simulator("ngspice_pipe", netlist=folder / "filter.cir")
    corner = check_simulator(simulator, {"r": 1100, "c": 1e-7})["corner"]
    assert corner == pytest.approx(1 / (2 * np.pi * 1.1e-4), rel=1e-5)
    assert once(simulator, tmp_path, r=1, c=1e-7).reason == "no corner"
    with pytest.raises(tc.SettingsError, match=r"no \.param for q"):
        simulator(q=1)


def test_the_tutorial_on_solvers_shows_that_whole_plugin():
    page = (EXAMPLES.parent / "docs" / "solvers.md").read_text()
    source = (EXAMPLES / "ngspice_pipe" / "tailcouple_ngspice_pipe.py").read_text()
    assert all(part in page for part in source.split("\n\n\n"))


@pytest.mark.slow
def test_calculix_footing(need, tmp_path):
    need("ccx")
    folder = copy_of("calculix_footing", tmp_path)
    reference = runpy.run_path(str(folder / "reference.py"))
    stated = float(re.search(r"known: ([\d.]+e-\d)", (folder / "study.toml").read_text())[1])
    truth, error = reference["probability"](3000)
    assert stated == pytest.approx(truth, abs=3 * error)
    result = assert_study_finds(stated, folder)
    # Each element got the value of its own point: other code solves the recorded fields alike.
    history = tc.load(folder / "study.run").history
    expected = (
        reference["settlements"](history.soil.values) * history.x.sel(input="pressure").values
    )
    assert history.y.sel(output="settlement").values == pytest.approx(expected, rel=1e-5)
    softest = history.isel(soil_point=np.argmin(result["failure_points"][0]["fields"]["soil"]))
    assert abs(softest.soil_x) < 1.5 and softest.soil_y > -3
    page = Page(folder / "study.run" / "report.html")
    assert "soil (MPa)" in page.figures()["soil at the most likely failure point"]
    assert "soil[" not in page.text
