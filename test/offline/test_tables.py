import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from great_ros import GreatError
from great_ros.offline.sources import ReadOptions, cells, open_source, stream_of
from great_ros.signals.settings import SignalSettings

ROWS = [
    [f"{step / 10:.1f}", f"{np.sin(step):.4f}", f"{1000 * np.cos(step):.2f}"] for step in range(40)
]
VALUES = [[float(cell) for cell in row[1:]] for row in ROWS]
NAMES = ["Time (s)", "ESC (µs)", "Thrust"]


def text(delimiter=",", rows=ROWS, header=NAMES, end="\n"):
    return "".join(delimiter.join(row) + end for row in [header] * bool(header) + rows)


def with_times(times):
    return text(rows=[[time, *row[1:]] for time, row in zip(times, ROWS, strict=True)])


def read(folder, content, signals=NAMES[1:], **options):
    path, warnings = folder / "log.csv", []
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = open_source(path, ReadOptions(warn=warnings.append, **options))
    stream = stream_of(table, SignalSettings(inputs=signals[:1], outputs=signals[1:]))
    return [each.inputs + each.outputs for each in stream.samples], stream, warnings


FORMS = {
    "tabs": text("\t"),
    "windows": text(end="\r\n").encode("utf-8-sig"),
    "old mac": text(end="\r"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "decimal commas": text(";").replace(".", ","),
    "quoted decimal commas": text(
        rows=[[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]
    ),
    "thousands": text(";", [[*row[:2], f"{float(row[2]):,.2f}"] for row in ROWS]),
    "stated delimiter": "sep=;\n" + text(";"),
    "title": "Thrust stand, run 3\n2024,,\n\n" + text(),
    "units": text(rows=[["s", "us", "N"], *ROWS]),
    "commented header": "# logger 2\n# " + text(),
    "blank rows": text(end="\n,,\n\n"),
    "trailing commas": text(end=",,\n"),
    "spaces": text(" , "),
    "spaced names, aligned": text("   "),
    "spaced names over tabs and spaces": text(" ", header=["\t".join(NAMES)]),
    "spaced units": text(" "),
    "footer": text() + "Total,12,13\n",
    "repeated header": text(rows=[*ROWS[:9], NAMES, *ROWS[9:]]),
    "header repeated early": text(rows=[*ROWS[:2], NAMES, *ROWS[2:]]),
    "comment below the header": text(rows=[["# armed", " props on", " go"], *ROWS]),
    "cut off": text() + "4.0,0.",
    "unnamed index": text(
        rows=[[str(index), *row] for index, row in enumerate(ROWS)], header=["", *NAMES]
    ),
    "text and empty columns": text(
        rows=[[*row, "ok", ""] for row in ROWS], header=[*NAMES, "mode", "spare"]
    ),
    "milliseconds": with_times(str(100 * step) for step in range(40)).replace("(s)", "[ms]"),
    "epoch nanoseconds": with_times(str(17 * 10**17 + 10**8 * step) for step in range(40)).replace(
        "Time (s)", "stamp"
    ),
    "iso": with_times(f"2024-03-01T10:00:{step / 10:04.1f}Z" for step in range(40)),
    "day first": with_times(f"01/02/2024 10:00:{step / 10:04.1f}" for step in range(40)),
    "midnight": with_times(
        [f"23:59:{58 + step / 10:.1f}" for step in range(20)]
        + [f"00:00:0{step / 10:.1f}" for step in range(20)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    rows, stream, _ = read(tmp_path, FORMS[form])
    assert (rows, stream.period) == (VALUES, 10**8)


def test_whitespace_columns_with_three_digit_exponents(tmp_path):
    content = "".join(
        f"  {u:.7e}\t {y:.7e} \n".replace("e+", "e+0").replace("e-", "e-0") for u, y in VALUES
    )
    rows, stream, _ = read(tmp_path, content, ["1", "2"])
    assert (rows, stream.period, stream.output_names) == (VALUES, 10**9, ["2"])


def test_a_sample_time_column_is_not_the_time(tmp_path):
    content = "u,y,Ts,\n" + "".join(
        f"{u},{y},{'' if index else 4},\n" for index, (u, y) in enumerate(VALUES)
    )
    assert read(tmp_path, content, ["u", "y"])[0] == VALUES


def test_a_plotjuggler_export(tmp_path):
    lines = [
        f"{1.7e9 + step / 10 - 0.03:.6f},{u},\n{1.7e9 + step / 10:.6f},,{y}\n"
        for step, (u, y) in enumerate(VALUES)
    ]
    rows, _, warnings = read(
        tmp_path, "__time,/cmd/x,/odom/x\n" + "".join(lines), ["/cmd/x", "/odom/x"]
    )
    assert (rows, warnings) == (VALUES, [])


def test_blank_cells_are_missing_or_held_and_reported(tmp_path):
    rows, _, warnings = read(tmp_path, text(rows=[*ROWS[:5], ["0.5", "", "N/A"], *ROWS[6:]]))
    np.testing.assert_array_equal(rows[5], [VALUES[4][0], np.nan])
    assert len(warnings) == 2


def test_time_that_goes_back_restarts_the_history(tmp_path):
    rows, stream, _ = read(tmp_path, text(rows=ROWS * 2))
    assert (rows, stream.counts()["time_jumps"]) == (VALUES * 2, 1)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "u;y\n1,250;2\n1,500;3\n", ["u", "y"], decimal=",")[0] == [
        [1.25, 2],
        [1.5, 3],
    ]
    assert read(tmp_path, "ток,y\n1,2\n".encode("cp1251"), ["ток", "y"], encoding="cp1251")[0] == [
        [1, 2]
    ]
    assert read(tmp_path, text(header=[]), ["2", "3"], time_column="1")[1].period == 10**8


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        (b"\x89PNG\0\1\2\3\0\5", "not a text file"),
        (text().replace("Thrust", "Thrust (N)"), r"did you mean 'Thrust \(N\)'\? available: Time"),
        (text().replace("Time (s)", "Thrust"), "columns 1 and 3"),
        (text().replace(ROWS[7][1], "12 V"), r"line 9, column ESC \(µs\): '12 V' is not a number"),
        (text().replace(ROWS[0][1], "oops"), "line 2, column ESC"),
        (text().replace(ROWS[7][1], "0,5"), "line 9 has 4 cells"),
        (text(";", [["1", "1,250", "2"]] * 3), "may be 1.25 or 1250; give --decimal"),
        (
            with_times(f"0{1 + step // 20}/02/2024 10:00:{step:02}" for step in range(40)),
            "day or the month",
        ),
        (
            text(" ", header=["Run time", "ESC (µs)", "Thrust"]),
            "since names hold spaces; quote them",
        ),
        (text(" ", [[*row, "on"] for row in ROWS] + [[*ROWS[0], "not on"]], []), "holds spaces"),
        (with_times(["5"] * 40), "--time none"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, content, cause):
    with pytest.raises(GreatError, match=cause):
        read(tmp_path, content)


@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:e}", "{:,.4f}"]), st.booleans())
def test_numbers_read_back(value, form, european):
    cell = form.format(value)
    expected = float(cell.replace(",", ""))
    cell = cell.translate(str.maketrans(".,", ",.")) if european else cell
    assert cells.is_number(cell)
    assert cells.parse_number(cell, "," if european else ".") == expected


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*'12,,;\t "#.:e-\f\xa0\n\n\n', "t", "nan", "1,2\n"]), max_size=30
    ).map("".join)
)
def test_any_text_is_read_or_refused(tmp_path_factory, content):
    try:
        rows = read(tmp_path_factory.getbasetemp(), content, ["1", "2"])[0]
    except GreatError as error:
        rows = str(error)
    assert rows
