import random

import pytest
from study_rig import INPUTS_TOML, PYTHON_TOML, write_study

import tailcouple as tc
from tailcouple.files import studyfile

PAIR = '[[correlations]]\nbetween = ["a", "b"]\nvalue = 0.5\n'


def test_every_table_is_read(tmp_path):
    more = 'parallel = 3\nresources = { GPU = 1 }\n[inputs]\nc = 2\n[method]\nname = "published"\n'
    study = studyfile.read(write_study(tmp_path, INPUTS_TOML + more + PAIR))
    assert study.law.names == ("a", "b", "c") and study.correlations == {("a", "b"): 0.5}
    assert (study.target, study.method) == (tc.Probability(above=4), tc.Method.published())
    assert (study.run.parallel, study.run.resources) == (3, {"GPU": 1})
    assert study.settings(budget=30, seed=None).items() >= {"budget": 30, "seed": 1}.items()
    with pytest.raises(tc.SettingsError, match=r"no \[simulator\]"):
        _ = study.simulator


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, ending):
    text = INPUTS_TOML.replace("inputs.a", 'inputs."Höhe"').replace("\n", ending)
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert studyfile.read(tmp_path / "study.toml").law.names == ("Höhe", "b")


@pytest.mark.parametrize("encoding", ["gbk", "big5", "shift_jis", "cp1251"])
def test_a_comment_may_be_in_any_code_page(tmp_path, encoding):
    text = "# 未知模式 平均 Модель\n" + INPUTS_TOML.replace("sd = 1", "sd = 1  # 模式")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding, "ignore"))
    assert studyfile.read(tmp_path / "study.toml").law.names == ("a", "b")


def test_a_damaged_name_is_refused(tmp_path):
    text = INPUTS_TOML.replace("inputs.a", 'inputs."σ Δ µ?"')
    (tmp_path / "study.toml").write_bytes(text.encode().replace(b"?", b"\xe9"))
    with pytest.raises(tc.SettingsError, match="Save it as UTF-8"):
        studyfile.read(tmp_path / "study.toml")


def test_a_distribution_is_named_in_any_letter_case(tmp_path):
    study = studyfile.read(write_study(tmp_path, INPUTS_TOML.replace("normal", "GUMBEL")))
    assert study.law.marginals[0].description.startswith("Gumbel of maxima")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("above = 4", "above = 4\nallowed = 1/10000", "as 1e-4"),
        ("above = 4", "above = 4\nperiod = 50 years", "text needs quotes"),
        ("above = 4", 'above = 4\nuntil = "verdict"', r"belongs under \[run\]"),
        ("above = 4", 'estimate = "design"\nallowed = 1e-4', "as `probability`"),
        ("above = 4", 'estimate = "design"\nperiod = "1 year"', "Leave it out"),
        ("mean = 0\nsd = 1", 'fit = "a.csv"', 'such as { file = "peaks.csv", column'),
        ("[simulator]", "cases = { x = { inputs = 1 } }\n[simulator]", "should be a table"),
        ("seed = 1", "allowed = 1e-4", r"belongs under \[target\]"),
        ("[run]", "[cases.heavy load.inputs]\na = 1\n[run]", "with a space needs quotes"),
        ("[run]", "[cases.x.correlations]\nvalue = 1\n[run]", r"\[\[cases.NAME.correlations"),
        ("[target]", "[taget]", "Did you mean 'target'"),
        ("budget", "buget", "Did you mean 'budget'"),
        ("budget = 7", 'budget = "7"', "run.budget is '7', but it should be a number"),
        ("tolerance = 0", "tolerance = 5", "run.tolerance is 5, but it should be less than 1"),
        ("tolerance = 0", "tolerance = 0,05", "no comma"),
        ("tolerance = 0", "tolerance = 5%", "percent sign"),
        ("seed = 1", "seed = 1\nseed = 2", "set twice"),
        ("seed = 1", "on_crash = stop", "needs quotes"),
        ("seed = 1", 'on_crash = "skip"', "'unknown', 'failure' or 'stop'"),
        ("seed = 1", "seed\u00a0= 1", "U\\+00A0"),
        ("[inputs.a]", "[inputs.σ]", "needs quotes"),
        ('"python"', "“python”", "straight quotes"),
        ("[simulator]", "budget = 9\n[simulator]", r"belongs under \[run\]"),
        ("[simulator]", 'method = "published"\n[simulator]', r"a table: \[method\]"),
        ("[target]\nabove = 4", "", "lacks its target"),
        ("model.py", r"C:\Users\me\model.py", "Windows path"),
        ("model.py", r"models\beam.py", "Windows path"),
        ("model.py", r"models\new.py", "Windows path"),
        ("[target]", PAIR * 2 + "[target]", "twice"),
        ("[target]", "[correlations]\na = 1\n[target]", r"\[\[correlations\]\]"),
        ("[target]", PAIR.replace("value", "rho") + "[target]", "unknown key 'rho'"),
        ("[target]", '[cluster]\ntype = "lsf"\n[target]', "'slurm', 'pbs' or 'sge'"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(tc.SettingsError, match=message):
        studyfile.read(write_study(tmp_path, PYTHON_TOML.replace(old, new)))


def test_no_mutation_gives_a_traceback(tmp_path):
    rng, refused = random.Random(0), 0
    values = ["[]", "{}", "true", '"x"', "-1", "nan", "1979-05-27", "[[1]]", "{ a = [] }", '"']
    for _ in range(80):
        lines = (PYTHON_TOML + PAIR).splitlines()
        i = rng.randrange(len(lines))
        key = lines[i].partition("=")[0].strip("[] ")
        lines[i] = rng.choice(["", f"{key} = {rng.choice(values)}", f"[{key}]", f"[[{key}]]"])
        try:
            _ = studyfile.read(write_study(tmp_path, "\n".join(lines))).simulator
        except tc.SettingsError:
            refused += 1
    assert refused > 40
