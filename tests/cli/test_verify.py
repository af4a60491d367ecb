import json

import pytest
from scipy import stats
from study_rig import PYTHON_TOML, TRUTH, write_study


def test_verify_checks_the_recorded_study(command, tmp_path):
    study = write_study(tmp_path)
    assert "Run the study first" in command("verify", study).err
    command("run", study, "--no-report")
    found = json.loads(command("verify", study, "-n", 150, "--json", "--no-report").out)
    assert found["lower"] < TRUTH < found["upper"]
    assert (found["runs"], found["agrees"]) == (150, True)
    assert "200, of which" in command("verify", study, "--no-report").out

    write_study(tmp_path, PYTHON_TOML.replace("above = 4", "above = 5").replace("sd = 1", "sd = 2"))
    refused = command("verify", study)
    assert refused.status == 2 and "its target and inputs" in refused.err
    write_study(tmp_path, model="def total(a, b):\n    return a + b + 1\n")
    refused = command("verify", study)
    assert refused.status == 2 and "model.py" in refused.err


def test_a_design_is_verified_as_a_probability_at_its_value(command, tmp_path):
    model = "def total(a, b, t):\n    return a + b - t\n"
    design = 'estimate = "design"\nabove = 0\nalong = "t"\nbetween = [2, 6]\nprobability = 1e-3'
    study = write_study(tmp_path, PYTHON_TOML.replace("above = 4", design), model)
    command("run", study, "--no-report", "--budget", 8)
    assert "(failure is above 0" in command("check", study, "--at", "failure").out
    found = json.loads(command("verify", study, "-n", 1000, "--json", "--no-report").out)
    assert found["value"] == pytest.approx(stats.norm.sf(found["at"] / 2**0.5), rel=0.15)
    assert found["agrees"]
    assert f"at t = {found['at']:.6g} from 1000 new runs" in command("status", study).out


def test_the_directory_in_place_of_the_study_file_leads_to_the_file(command, tmp_path):
    study = write_study(tmp_path)
    study.with_suffix(".run").mkdir()
    assert f"Did you mean {study.name}?" in command("verify", study.with_suffix(".run")).err


def test_a_verification_that_bounds_nothing_says_so(command, tmp_path):
    study = write_study(tmp_path)
    command("run", study, "--no-report", "--budget", 8)
    write_study(tmp_path, model="def total(a, b):\n    return a + b - 100\n")
    out = command("verify", study, "-n", 10, "--accept-changes", "--no-report").out
    assert "0 to 1\n" in out and "set no bound" in out
    assert "Verdict" not in out  # That word is for whether the structure is safe enough.
