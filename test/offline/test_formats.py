import json
import shlex
import struct
import subprocess
import sys
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from great_ros import GreatError
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.offline.sources.json_advice import refuse_json
from great_ros.signals.settings import SignalSettings

STEPS = np.arange(80)
TIME, U, Y = STEPS / 50, STEPS // 2 % 5 * 1.0, STEPS % 7 / 4
ROWS = np.column_stack([U, Y]).tolist()


def read(path, *signals):
    warnings = []
    source = open_source(path, ReadOptions(warn=warnings.append))
    stream = stream_of(source, SignalSettings(inputs=signals[:1], outputs=signals[1:]))
    return [each.inputs + each.outputs for each in stream.samples], stream.period, warnings


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")


@pytest.fixture
def logs(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    table(folder / "command.csv", "millis,u", 1000 * TIME[::2], U[::2])
    table(folder / "state.v2.csv", "time,x,y", TIME, -Y, Y)
    (folder / "README.txt").write_text("Run 3, on carpet\n")
    return folder


@pytest.mark.parametrize("output", ["state.v2.y", "state.v2.3", "/state.v2.y"])
def test_a_folder_is_one_recording(logs, output):
    assert read(logs, "command.u", output) == (ROWS, 20_000_000, [])


def test_a_folder_is_inspected_table_by_table(great, logs):
    result = great("inspect", logs, "--json")
    found = [(each["name"], each["rate"], list(each["signals"])) for each in result.json["topics"]]
    assert found == [("command", 25, ["command.u"]), ("state.v2", 50, ["state.v2.x", "state.v2.y"])]
    assert "README.txt" in result.err


def test_a_folder_s_tables_share_a_guessed_unit(tmp_path):
    table(tmp_path / "mode.csv", "timestamp,u", [10**6, 9 * 10**6], [3, 4])
    table(tmp_path / "state.csv", "timestamp,y", 10**6 + 4000 * STEPS, Y)
    assert read(tmp_path, "mode.u", "state.y")[:2] == ([[3, y] for y in Y], 4_000_000)


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        ("comand.u", "did you mean 'command.COLUMN'"),
        ("command.v", "available: millis, u"),
        ("untimed.u", "untimed.csv has no time column"),
        ("late.u", "do not overlap"),
    ],
)
def test_a_wrong_signal_in_a_folder_names_the_cause(logs, signal, cause):
    table(logs / "untimed.csv", "u,v", U, U)
    table(logs / "late.csv", "time,u", TIME + 100, U)
    with pytest.raises(GreatError, match=cause):
        read(logs, signal, "state.v2.y")


@pytest.mark.parametrize(("command", "flag"), [("replay", "--csv"), ("tune", "--write")])
def test_no_output_replaces_a_folder_s_table(great, logs, command, flag):
    signals = "--input", "command.u", "--output", "state.v2.y"
    before = (target := logs / "command.csv").read_bytes()
    assert "in use" in great(command, logs, *signals, flag, target, "--force", status=1).err
    assert target.read_bytes() == before


MATLAB = {
    "vectors": ({"t": TIME, "u": U[:, None], "y": Y, "gain": 3, "note": "hi"}, "u", "y"),
    "other lengths": ({"tout": TIME, "u": U, "y": Y, "gains": [1.0, 2.0]}, "u", "y"),
    "matrix": ({"time": TIME, "data": np.array(ROWS)}, "data.1", "data.2"),
    "wide matrix": ({"time": TIME, "data": np.array(ROWS).T}, "data.1", "data.2"),
    "struct": ({"t": TIME, "run": {"u": U.astype("i2"), "y": Y}}, "run.u", "run.y"),
    "a time to a struct": (
        {"cmd": {"t": TIME[::2], "u": U[::2]}, "out": {"time": TIME, "signals": {"values": Y}}},
        "cmd.u",
        "out.signals.values",
    ),
}


@pytest.mark.parametrize("layout", MATLAB)
def test_matlab_layouts(tmp_path, layout):
    content, *signals = MATLAB[layout]
    savemat(tmp_path / "run.mat", content, do_compression=True)
    assert read(tmp_path / "run.mat", *signals) == (ROWS, 20_000_000, [])


def test_old_textual_cut_off_and_empty_matlab_files(great, tmp_path):
    savemat(path := tmp_path / "run.mat", {"u": U, "y": Y}, format="4")
    assert read(path, "u", "y")[0] == ROWS
    np.savetxt(path, ROWS)
    assert read(path, "1", "2")[0] == ROWS
    savemat(path, {"u": U, "y": Y})
    path.write_bytes(path.read_bytes()[:300])
    assert "damaged MATLAB" in great("inspect", path, status=1).err
    savemat(path, {"gain": 3})
    assert "no vector" in great("inspect", path, status=1).err


def ulog():
    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += record("F", b"rates:uint64_t timestamp;float[2] xy;")
    data += b"".join(record("A", struct.pack("<BH", key, key) + b"rates") for key in (0, 1))
    for step in STEPS:
        for key, value in enumerate(ROWS[step]):
            data += record("D", struct.pack("<HQff", key, 10**7 + 4000 * step, -1, value))
    return data


def test_a_ulog_with_two_instances_whole_and_cut_off(great, tmp_path):
    pytest.importorskip("pyulog")
    (path := tmp_path / "flight.ulg").write_bytes(ulog())
    assert read(path, "rates.xy[1]", "rates_1.xy[1]") == (ROWS, 4_000_000, [])
    topic = great("inspect", path, "--json").json["topics"][1]
    assert (topic["rate"], topic["signals"]) == (250, {"rates_1.xy[1]": [0, 1.5]})
    path.write_bytes(ulog()[:-5])
    assert read(path, "rates.xy[1]", "rates_1.xy[1]")[0] == ROWS[:-1]
    path.write_bytes(ulog()[:30])
    assert "ULog" in great("inspect", path, status=1).err


def test_a_ulog_without_pyulog_names_the_extra(great, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    (tmp_path / "flight.ulg").write_bytes(ulog())
    assert "'ulog' extra" in great("inspect", "flight.ulg", status=1).err


def zipped(member):
    with zipfile.ZipFile(data := BytesIO(), "w") as archive:
        archive.writestr(member, "")
    return data.getvalue()


FOREIGN = [
    ("JSON,", json.dumps({"run": ROWS}, indent=2).encode()),
    ("JSON,", json.dumps(ROWS * 200, indent=1).encode("utf-16")),
    ("JSON,", json.dumps(ROWS).encode()[:-7]),
    ("JSON lines", "".join(json.dumps({"u": u, "y": y}) + "\n" for u, y in ROWS).encode()),
    ("JSON lines", "\n".join(map(json.dumps, ROWS)).encode()),
    ("wpilog", b"WPILOG\0\1\0\0\0\0"),
    ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(99)),
    ("v7.3 file, which is HDF5", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n"),
    ("(xlsx)", zipped("xl/workbook.xml")),
    ("Parquet", b"PAR1\x15\4\0PAR1"),
]


@pytest.mark.parametrize(("name", "content"), FOREIGN, ids=[name for name, _ in FOREIGN])
def test_a_format_that_is_not_read_is_named_whatever_its_suffix(great, tmp_path, name, content):
    (tmp_path / "log.csv").write_bytes(content)
    error = great("inspect", "log.csv", status=1).err
    assert name in error
    assert "CSV" in error or "-v7" in error


@pytest.mark.parametrize(
    "top", ["[Run 3]\nu,y", '{"rate": 50}\nu,y', "[u],[y]", "[1],[2]", "PAR1,y"]
)
def test_a_table_that_starts_like_another_format_is_a_table(tmp_path, top):
    table(tmp_path / "log.csv", top, U, Y)
    assert read(tmp_path / "log.csv", "1", "2")[0] == ROWS


@settings(max_examples=40, derandomize=True)
@given(
    st.recursive(
        st.floats() | st.text(max_size=5) | st.none(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=10,
    ),
    st.sampled_from([None, 0, 2]),
)
def test_any_json_is_named(value, indent):
    with pytest.raises(GreatError, match="is JSON"):
        refuse_json(Path("log"), json.dumps([value], indent=indent))


RECORDS = [{"u": u, "state": {"y": y}} for u, y in ROWS]
SHAPES = {
    "records": (json.dumps(RECORDS), "u", "state.y"),
    "records beside notes": (json.dumps({"rate": 50, "log": {"rows": RECORDS}}), "u", "state.y"),
    "rows": (json.dumps({"it's": ROWS, "names": ["u", "y"]}), "1", "2"),
    "columns": (json.dumps({"u": [*U], "out": {"y": [*Y]}, "gains": [1], "n": 3}), "u", "out.y"),
    "lines": ("\n\n".join(map(json.dumps, RECORDS)), "u", "state.y"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_advice_for_json_works(great, shape):
    content, *signals = SHAPES[shape]
    Path("my log.json").write_text(content)
    command = great("inspect", "my log.json", status=1).err.partition("python3 ")[2]
    subprocess.run([sys.executable, *shlex.split(command)], check=True)
    assert read(Path("my log.json.csv"), *signals)[0] == ROWS
