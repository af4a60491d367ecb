"""Outputs are read rightly or not at all."""

import json
import random
import subprocess
import tracemalloc

import pytest
from tailcouple_adapters.executable import listing
from tailcouple_adapters.executable.output import Output
from tailcouple_adapters.executable.picking import Unreadable
from tailcouple_adapters.executable.reading import read


def every_form(text):
    """The same field, as each way of naming an output would meet it."""
    yield f"SAG = 9.0\nSAG = {text} 7.5\n", {"after": "SAG"}
    yield f"SAG\n\n  3 {text} 7.5\n", {"after": "SAG", "skip_lines": 2, "field": 2}
    yield f"SAG 1234{text:>16}-7.5\n", {"after": "SAG", "columns": (9, 24)}
    yield f"SAG = 9.0\nSAG = {text} 7.5\n", {"regex": r"SAG = (\S+)"}
    yield f"n;SAG;t\n1;{text};7.5\n", {"csv_column": "SAG"}
    yield json.dumps({"a": {"b": text}}), {"json": "a.b"}
    yield text, {}


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("0.1500D-02", 0.0015),
        ("1.0d+7", 1e7),
        ("0.1000-100", 1e-101),
        ("-0.2500+121", -2.5e120),
        ("+3.25000E+000", 3.25),
        ("-.25", -0.25),
        ("12.", 12),
        ("1.5Q+02", 150),
        ("3.25mm", 3.25),
        ("1.5E+03mm2", 1500),
        ("2.5eV", 2.5),
        ("−1.5e−3", -0.0015),
        ("42", 42),
    ],
)
def test_numbers_as_solvers_print_them(value, text, right):
    for listed, settings in every_form(text):
        assert value(listed, **settings) == right, settings


@pytest.mark.parametrize(
    "text",
    [
        *("******", "NaN", "-nan(ind)", "-Infinity", "1.#INF", "1.#QNAN", "-1.#IND00", "+Inf"),
        *("NaNQ", "N/A", "1.0E+999", "0.15E+", "12.34567.890", "0.12E+010.56E+02", "1'234.5"),
        *(
            "3,25",
            "1,234.5",
            "1.234,5",
            "1,234,567",
            "0x1.8p3",
            "#####",
            "12.50-100",
            "12-100",
            "7.25-",
        ),
    ],
)
def test_what_is_no_number_is_never_read_nor_is_its_neighbour(value, text):
    for listed, settings in every_form(text):
        with pytest.raises(Unreadable):
            value(listed, **settings)


def test_numbers_that_run_together(value):
    line = "U -0.1234E-01-0.5678E+02-100.5"
    assert value(line, after="U") == -0.01234
    assert [value(line, after="U", field=n) for n in (1, 2, 3)] == [-0.01234, -56.78, -100.5]
    assert value("U 1.5-100.25", after="U", field=2) == -100.25
    assert value("U 12.34567.890", after="U", columns=(3, 8)) == 12.345
    assert value("U NaN-2.5", after="U", field=2) == -2.5
    assert value("U 0.15E 02 0.25E-02", after="U", reduce="last") == 15
    assert value("SAG-0.5E+01", after="SAG") == -5
    assert value("SAG12345.678", after="SAG") == 12345.678


def test_what_fortran_prints_is_read_rightly_or_not_at_all(need, value, tmp_path):
    edits = ["D13.5", "E12.5", "1PE12.5", "ES13.5E3", "EN14.5", "G13.6", "F12.5", "1PD14.5"]
    writes = "".join(f"write (*, '(a, 2({edit}))') 'U', x, y\n" for edit in edits)
    program = f"real(8) x, y\ndo\nread (*, *, end=1) x, y\n{writes}end do\n1 end\n"
    (tmp_path / "w.f90").write_text(program)
    subprocess.run([need("gfortran"), "w.f90", "-o", "w"], cwd=tmp_path, check=True)
    draw = random.Random(0)
    spans = draw.choices([7, 7, 200], k=200)
    pairs = [[draw.uniform(-1, 1) * 10 ** draw.uniform(-n, n) for _ in "xy"] for n in spans]
    given = "".join(f"{x} {y}\n" for x, y in pairs)
    lines = iter(subprocess.check_output([tmp_path / "w"], input=given, text=True).splitlines())
    refused = 0
    for pair in pairs:
        for edit, line in zip(edits, lines, strict=False):
            for field, right in enumerate(pair, 1):
                try:
                    found = value(line, after="U", field=field)
                except Unreadable:
                    refused += 1
                else:
                    assert found == pytest.approx(right, rel=1e-4, abs=1e-5 * ("F" in edit)), line
    assert refused < 0.1 * 2 * len(pairs) * len(edits)


def test_fields_are_not_counted_past_an_overflow(value):
    # The stars may be one field or two.
    with pytest.raises(Unreadable, match="use columns"):
        value("U************ 3.5 4.5", after="U", field=2)
    assert value("U************ 3.5 4.5", after="U", columns=(14, 17)) == 3.5


def test_commas(value):
    assert value("SAG = 3,25", after="SAG", decimal=",") == 3.25
    assert value("SAG 1,5E-03 -2,5", after="SAG", decimal=",", field=2) == -2.5
    assert value("SAG = 3,25", after="SAG", decimal=".") == 3
    with pytest.raises(Unreadable, match="comma in '3,25'"):
        value("SAG = 3,25", after="SAG")
    with pytest.raises(Unreadable, match="comma"):
        value("SAG = 3,25, TILT = 4,5", after="SAG")
    with pytest.raises(Unreadable, match="decimal mark"):
        value("SAG = 1.234,5", after="SAG", decimal=",")
    assert value("SAG,3,25", after="SAG") == 3
    assert value("SAG 3,25,7.5", after="SAG", field=2) == 25
    assert value("SAG 1.5,2.5", after="SAG", field=2) == 2.5
    with pytest.raises(Unreadable, match="empty"):
        value("SAG,1.5,,2.5", after="SAG", field=2)


@pytest.mark.parametrize(
    "rest",
    [
        *(" U2 = 0.5", " (N/MM2): 0.5", " IN MM**2 0.5", " [m^2] 0.5", " V(2) = 0.5", "......0.5"),
        *(" S(1,1) 0.5", " IN N*m 0.5", " --> 0.5", " (INFLATED) 0.5", " 0.5 AT NODE 12", " .5."),
        *("\n\n  U2\n 0.5", " =\n 0.5", ":\n y = 0.5", " in nanometres 0.5"),
    ],
)
def test_labels_between_marker_and_value(value, rest):
    assert value(f"MAX SAG{rest}\nTIME 3.2", after="MAX SAG") == 0.5


@pytest.mark.parametrize(
    "rest",
    [
        *(" AT NODE 12 = 0.5", " AT NODE 12 IS ******", " (1) 0.5", " 12: 0.5", " (10^3 psi) 0.5"),
        *(
            " 1 234.5",
            " 1.5 x 10^-3",
            " 1.5 E-03",
            " =",
            " = undefined",
            " not found in 50 steps",
            " - 0.5",
            "-----0.5",
            "......5",
            " UY0.5",
        ),
    ],
)
def test_doubtful_lines_give_no_number(value, rest):
    with pytest.raises(Unreadable):
        value(f"MAX SAG = 9.0\nMAX SAG{rest}\nTIME 3.2", after="MAX SAG")


def test_the_field_that_a_message_suggests_is_right(value):
    with pytest.raises(Unreadable, match="field = 3 or field = 4"):
        value("SAG AT NODE 12 = 0.5", after="SAG")
    assert value("SAG AT NODE 12 = 0.5", after="SAG", field=4) == 0.5
    assert value("STEPS (all) = 12 of 30", after="STEPS") == 12


def test_a_marker_is_not_found_inside_a_longer_name(value):
    text = "sag = 1.5\nsag2 = 2.5\nsag_limit = 3.5\nmaxsag = 4.5\n0STEP 1 5.5\n STEP 10 6.5"
    assert value(text, after="sag") == 1.5
    assert value(text, after="STEP 1") == 5.5
    with pytest.raises(Unreadable, match="nearest is 'Max  Sag 3'"):
        value("Max  Sag 3", after="MAX SAG")


@pytest.mark.parametrize("way", [{"after": "MAX SAG"}, {"regex": r"MAX SAG\D*(\S+)"}])
def test_an_echo_of_the_deck_is_not_a_result(value, way):
    deck = "* max sag study 3\n1500.0\n"
    echo = "  1 > * MAX SAG  STUDY 3\n  2 > 1500.0\n"
    assert value(echo + "MAX SAG 0.25\n", deck, **way) == 0.25
    with pytest.raises(Unreadable, match="repeats the deck"):
        value(echo + "SINGULAR MATRIX\n", deck, **way)
    assert value(echo, deck, echo=True, **way) == 3


def test_a_regex_cannot_capture_part_of_a_number_or_fall_back_on_an_earlier_one(value):
    digits = r"SAG =\s*([\d.]+)"
    assert value("SAG = 1.5\nSAG = 2.5mm", regex=digits) == 2.5
    for last in ("1.5D-03", "1.0-100", "1.#INF", "*****", "NaN", "3,25", "-2.5", "-Infinity"):
        for reduce in (None, "max", "last"):
            with pytest.raises(Unreadable):
                value(f"SAG = 9.0\nSAG = {last}", regex=digits, reduce=reduce)
    with pytest.raises(Unreadable, match="only part"):
        value("SAG -2.5", regex=r"SAG\D*([\d.]+)")
    assert value("SAG = *****\nSAG = 2.5", regex=digits) == 2.5
    assert value("a\nU 1\n  2.5\n", regex=r"^U (\d)\n\s*(?P<value>\S+)$") == 2.5


@pytest.mark.parametrize("columns", [(4, 12), (3, 8), (3, 11), (5, 12)])
def test_columns_cannot_cut_a_number(value, columns):
    assert value("U -1.250E-03", after="U", columns=(3, 12)) == -0.00125
    with pytest.raises(Unreadable, match="only part"):
        value("U -1.250E-03", after="U", columns=columns)


TABLE = "NODE U\n\n 1 0.5\n 2 -4.0\n\nPAGE 2\nNODE U\n\n 3 2.0\n 4 1.5\nTOTAL 99.0\n"


@pytest.mark.parametrize(
    ("reduce", "right"),
    {"max": 2, "min": -4, "absmax": 4, "sum": 0, "mean": 0, "first": 0.5, "last": 1.5}.items(),
)
def test_reductions(value, reduce, right):
    numbers = [0.5, -4.0, 2.0, 1.5]
    steps = "".join(f"U = {x}\n" for x in numbers)
    assert value(TABLE, after="NODE U", skip_lines=2, field=2, reduce=reduce) == right
    assert value(steps, after="U =", reduce=reduce) == right
    assert value(steps, regex=r"U = (\S+)", reduce=reduce) == right
    assert value(steps, reduce=reduce) == right
    assert value("U\n" + "\n".join(map(str, numbers)), csv_column="U", reduce=reduce) == right
    assert value(json.dumps({"n": [{"u": x} for x in numbers]}), json="n.u", reduce=reduce) == right


def test_tables(value):
    table = {"after": "NODE U", "skip_lines": 2, "field": 2}
    assert value(TABLE, **table) == 2
    assert value(TABLE, **table, reduce="sum", rows=1) == 2.5
    with pytest.raises(Unreadable, match="overflowed"):
        value(TABLE.replace("-4.0", "****"), **table, reduce="max")
    with pytest.raises(Unreadable, match="2 rows and not 3"):
        value("NODE U\n\n1 1.0\n2 2.0\n", **table, reduce="max", rows=3)


@pytest.mark.parametrize(
    ("text", "settings"),
    [("1.0 2.0", {}), ("U\n1\n2", {"csv_column": "U"}), ('{"u": [1, 2]}', {"json": "u"})],
)
def test_many_values_need_a_reduction(value, text, settings):
    with pytest.raises(Unreadable, match="set reduce") as raised:
        value(text, **settings)
    assert ("with after" in str(raised.value)) == (not settings)  # the others refuse that key


def test_json(value):
    assert value('step 1\n{"a": {"b": [1, 2.5]}}\n', json="a.b[1]") == 2.5
    assert value('{"u.max": 2}', json="u.max") == 2
    for wrong in ("null", "true", "NaN", "{}", "[]", "1e999"):
        with pytest.raises(Unreadable):
            value(f'{{"a": {wrong}}}', json="a")
    with pytest.raises(Unreadable, match=r"no key 'b' among \['a'\]"):
        value('{"a": 1}', json="b")


@pytest.mark.parametrize(
    "text",
    [
        "t,U2\n1,0.5\n",
        '\ufeffU2 of the beam\r\n\r\n"t"; " u2 ";\r\n1;0.5;\r\n;;\r\n',
        "t\tU2\tv\n\t0.5\t7\n",
        "# t   U2\n  1   5.0D-01\n",
        "U2\n0.5",
    ],
)
def test_csv(value, text):
    assert value(text, csv_column="U2") == 0.5


@pytest.mark.parametrize(
    "text",
    [
        "t,U2\n1,0,5\n",
        "t,U2,v\n1,,7\n",
        "U2\n0,5\n",
        "t U2 v\n1 7\n",
        "U2,U2\n1,2",
        "U2\n(7.25)",
        "",
    ],
)
def test_csv_whose_cells_do_not_line_up(value, text):
    with pytest.raises(Unreadable):
        value(text, csv_column="U2")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_encodings_and_line_endings(value, encoding, ending):
    text = ending.join(["Flèche (µm)", "\f", " 1 0.5"]).encode(encoding)
    assert value(text, after="Flèche (µm)", skip_lines=2, field=2) == 0.5


def test_blocks_do_not_change_what_is_read(value, monkeypatch):
    draw = random.Random(0)
    for _ in range(60):
        monkeypatch.setattr(listing, "BLOCK", draw.randint(40, 200))
        numbers = [draw.uniform(-1, 1) for _ in range(draw.randint(1, 12))]
        text = "".join("noise 1.0\n" * draw.randrange(9) + f"SAG\nmm\n 7 {x}\n" for x in numbers)
        for way in ({"after": "SAG", "skip_lines": 2, "field": 2}, {"regex": r"mm\n 7 (\S+)"}):
            assert value(text, **way) == numbers[-1]
            assert value(text, **way, reduce="sum") == pytest.approx(sum(numbers), abs=1e-12)


@pytest.mark.parametrize(
    "filler", [b" 1  0.1234D+01  0.5678D-02\n", b"no line ends here, ever    "]
)
def test_memory_does_not_grow_with_the_listing(tmp_path, filler):
    with (tmp_path / "big").open("wb") as stream:
        for _ in range(60):
            stream.write(filler * 40_000)
        stream.write(b"SAG 0.5\n")
    tracemalloc.start()
    found = read(Output(after="SAG"), tmp_path / "big")[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "big").unlink()
    assert found == 0.5
    assert peak < 40e6  # The file has 65 MB.
