import csv
import io
import json
from pathlib import Path

import pytest
from study_rig import INPUTS, INPUTS_TOML, QUICK, TARGET, finished, total, write_study

import tailcouple as tc

DIRECTORY = Path("study.run")


@pytest.fixture
def ask(command, tmp_path):
    write_study(tmp_path, INPUTS_TOML)

    def rows(*arguments):
        done = command("ask", "study.toml", *arguments)
        assert done.status == 0, done.err
        return list(csv.DictReader(io.StringIO(done.out.lstrip("\ufeff"))))

    return rows


@pytest.fixture
def tell(command, ask):
    def told(text, *arguments, encoding="utf-8"):
        Path("results.csv").write_bytes(text.encode(encoding))
        return command("tell", "study.toml", "results.csv", *arguments)

    return told


def results(rows):
    return "id,y\n" + "".join(f"{r['id']},{float(r['a']) + float(r['b'])}\n" for r in rows)


def test_an_offline_study_gives_the_answer_of_a_serial_one(ask, tell):
    tell(results(ask("-n", 5)))
    while rows := ask():
        done = tell(results(rows), "--json")
    assert json.loads(done.out)["value"] == tc.estimate(total, INPUTS, TARGET, **QUICK).value


def test_one_sheet_can_be_filled_in_over_days(ask, tell):
    rows = ask("-n", 3)
    assert "id 1, 2" in tell("id,y\n1,\n2,\n3,0.5\n").err
    assert ask("--pending") == rows[:2]
    assert "already recorded: 1" in tell("id,y\n1,NaN\n2,7\n3,0.5\n").err
    assert [(run.id, run.outputs) for run in finished(DIRECTORY)] == [
        (3, {"y": 0.5}),
        (1, {}),
        (2, {"y": 7}),
    ]
    assert tell("id,y\n2,7\n").status == 2


def test_a_sheet_as_a_spreadsheet_saves_it(ask, tell):
    rows = ask("-n", 3)
    lines = ["Läufe vom Montag", "", "ID ; A;b;Y;Status;Reason;seconds;Bemerkung"]
    lines += [f"{r['id']};{float(r['a']):.4f};{float(r['b']):.4f};" for r in rows]
    lines[3:] = [
        line + end
        for line, end in zip(
            lines[3:], ["1.5;ok;;60;gut", ";timeout;zu lang;;", "-2.25;;;;"], strict=True
        )
    ]
    Path("study.toml").write_text(INPUTS_TOML.replace("above = 4", "above = { y = 4 }"))
    done = tell("\r\n".join(lines).replace(".", ","), encoding="utf-16")
    assert "ignored: Bemerkung" in done.err
    first, second, third = finished(DIRECTORY)
    assert (first.outputs, first.seconds, third.outputs) == ({"y": 1.5}, 60, {"y": -2.25})
    assert (second.status, second.reason) == ("timeout", "zu lang")
    assert third.inputs["a"] == round(float(rows[2]["a"]), 4)


def test_earlier_runs_are_imported_once(ask, tell):
    assert tell("b,a,sag\n1,2,3\n0.5,-1,nan\n").status == 0
    assert tell("b,a,sag\n1,2,3\n2,2,4\n").status == 0
    runs = finished(DIRECTORY)
    assert [(run.id, run.inputs["a"], run.status) for run in runs] == [
        (1, 2, "ok"),
        (2, -1, "crashed"),
        (3, 2, "ok"),
    ]
    assert [row["id"] for row in ask("-n", 9)] == ["4", "5", "6", "7"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,,,1,1", "row 3: No run with the id 9"),
        ("2,,,1,1", "row 3: The id 2 is also in row 2"),
        ("1,,,5,5", "row 3: Run 1 has already been told"),
        ("2.5,,,1,1", "row 3: The id is '2.5'"),
        ("3,50,,1,1", "row 3: a is 50.0, but run 3 was asked at"),
        ("3,,,1,", "row 3: z is blank"),
        ("3,,,****,1", "row 3, column 'y'"),
        ("3,,,1,5,1", "row 3 has 6 cells"),
        (",1,,1,1", "row 3: The run lacks a value for b"),
        (",1,1,,", "row 3: It has no outputs"),
    ],
)
def test_a_bad_row_rejects_the_whole_file(ask, tell, row, message):
    ask("-n", 3)
    tell("id,y,z\n1,1,1\n")
    before = (DIRECTORY / "journal.jsonl").read_bytes()
    done = tell(f"id,a,b,y,z\n2,,,1,1\n{row}\n")
    assert done.status == 2 and message in done.err
    assert (DIRECTORY / "journal.jsonl").read_bytes() == before


def test_an_ambiguous_number_names_the_option_that_settles_it(ask, tell):
    ask()
    assert 'Set --decimal "." to read it' in tell("id;y\n1;1,234\n").err
    tell("id;y\n1;1,234\n", "--decimal", ",")
    assert finished(DIRECTORY)[0].outputs == {"y": 1.234}


def test_a_file_must_have_the_outputs_that_the_target_names(tell):
    Path("study.toml").write_text(INPUTS_TOML.replace("above = 4", "above = { sag = 4 }"))
    assert "no column 'sag'" in tell("a,b,sagg\n1,2,3\n").err
    assert not DIRECTORY.exists()


def test_a_name_cannot_become_a_formula(ask, tell):
    Path("study.toml").write_text(INPUTS_TOML.replace("inputs.a", 'inputs."=σ(1)"'), "utf-8")
    (row,) = ask()
    assert list(row) == ["id", "'=σ(1)", "b"]
    assert tell(f"{','.join(row)},y\n{','.join(row.values())},2\n").status == 0
    assert finished(DIRECTORY)[0].outputs == {"y": 2}


def test_early_crashes_are_handed_out_again(ask, tell, command):
    rows = ask("-n", 5)
    tell("id,y\n" + "".join(f"{row['id']},NaN\n" for row in rows))
    stopped = command("ask", "study.toml")
    assert stopped.status == 1 and "all crashed" in stopped.err
    assert ask("-n", 5) == rows
