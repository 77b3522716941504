"""A replay's files: each is whole or absent, and one that fails takes no other with it."""

import csv
import errno
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability, QosReliability
from support.flights import lag, steps, white

from great_ros import GreatError, Identifier, Model
from great_ros.atomic import atomic_path
from great_ros.cli.main import main
from great_ros.offline.csv_output import as_text

COLUMNS = ["--input", "u", "--output", "y"]
FILES = {
    "--csv": "out.csv",
    "--bag": "out.mcap",
    "--report": "out.html",
    "--save-state": "out.npz",
    "--save-model": "out.json",
}
ALL = [word for pair in FILES.items() for word in pair]
GREAT = [sys.executable, "-m", "great_ros.cli", "replay", "log.csv", *COLUMNS]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_log(samples=300, size=1):
    u = size * steps(0, samples)
    rows = np.column_stack([0.02 * np.arange(samples), u, lag(u, 6) + 0.01 * white(0, samples)])
    np.savetxt("log.csv", rows, delimiter=",", header="time,u,y", comments="")


def written():
    return set(os.listdir()) - {"log.csv"}


def test_too_few_samples_for_a_model_cost_no_other_file(capsys):
    write_log(12)
    assert main(["replay", "log.csv", *COLUMNS, *ALL]) == 2
    out, err = capsys.readouterr()
    assert ("Verdict:" in out, "error: --save-model: 12 samples are too few" in err) == (True, True)
    assert written() == set(FILES.values()) - {"out.json"}
    assert set(re.findall(r"wrote (\S+)", err)) == written()


def test_files_that_run_out_of_room_are_named_and_the_others_are_kept():
    """The system refuses to let a file grow beyond a limit, as a full disk does."""
    write_log(1500)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    done = subprocess.run([*GREAT, *ALL], preexec_fn=limit, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    failed = set(re.findall(r"cannot write (\S+): File too large", done.stderr))
    assert failed >= {"out.csv", "out.mcap", "out.html"}
    assert written() == set(FILES.values()) - failed
    assert Model.load("out.json").response(0, 0).gain.value == pytest.approx(1, rel=0.02)


def test_a_full_disk_under_the_printed_result_is_a_message():
    write_log()
    with open("/dev/full", "w") as full:
        command = [*GREAT, "--save-state", "out.npz"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "error: No space left on device")
    assert Identifier.load("out.npz").ready


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_partial_file(number):
    write_log(100_000)

    def not_ignored():
        signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen([*GREAT, *ALL], stderr=subprocess.PIPE, preexec_fn=not_ignored) as replay:
        # Its progress shows once it is well under way.
        assert replay.stderr.readline()
        while len(written()) < 2 and replay.poll() is None:
            time.sleep(0.05)
        replay.send_signal(number)
        assert b"Traceback" not in replay.communicate()[1]
    assert (replay.returncode, written()) == (128 + number, set())


@pytest.mark.parametrize("name", ["loop", "loop/file", "n" * 300])
@pytest.mark.parametrize("flag", [*FILES, "--params", "SOURCE"])
def test_a_path_that_the_system_refuses_is_named(great, flag, name):
    write_log()
    Path("loop").symlink_to("loop")
    words = [name] if flag == "SOURCE" else ["log.csv", flag, name]
    assert name in great("replay", *words, *COLUMNS, "--force", status=1).err
    assert (written(), Path("loop").is_symlink()) == ({"loop"}, True)


@pytest.mark.parametrize("flag", ["--csv", "--save-model", "--save-state"])
def test_the_longest_name_that_the_system_takes_is_written(great, flag):
    write_log()
    name = "ü" * 127
    great("replay", "log.csv", *COLUMNS, flag, name)
    assert written() == {name}


def test_an_old_folder_comes_back_if_the_new_one_cannot_take_its_place(monkeypatch):
    Path("bag").mkdir()
    Path("bag/old").touch()
    rename = Path.rename

    def fail_for_the_new(path, target):
        if (path / "new").exists():
            raise OSError(errno.ENOSPC, "no room")
        return rename(path, target)

    def replace_it():
        with atomic_path(Path("bag")) as scratch:
            scratch.mkdir()
            (scratch / "new").touch()

    monkeypatch.setattr(Path, "rename", fail_for_the_new)
    with pytest.raises(GreatError, match="cannot write bag: no room"):
        replace_it()
    assert (written(), os.listdir("bag")) == ({"bag"}, ["old"])


def test_not_even_force_replaces_figures_with_none(capsys):
    command = ["replay", "log.csv", *COLUMNS, "--save-model", "out.json", "--force"]
    write_log()
    assert main(command) == 0
    good = Path("out.json").read_bytes()
    write_log(size=0)
    assert main(command) == 1
    assert "out.json has figures that this replay did not give" in capsys.readouterr().err
    assert Path("out.json").read_bytes() == good


@given(st.text("y;\t\n =+-@'"))
def test_no_cell_of_a_name_is_a_formula_wherever_a_spreadsheet_splits_it(name):
    cells = re.split("[;\t\n]", as_text(name))
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    assert as_text(name).replace("'", "") == name.replace("'", "")


def test_a_name_with_a_semicolon_stays_text(great):
    write_log()
    Path("log.csv").write_text(Path("log.csv").read_text().replace(",y", ',"y;=1+1"'))
    great("replay", "log.csv", "--input", "u", "--output", "y;=1+1", "--csv", "out.csv")
    with open("out.csv", newline="") as file:
        assert next(csv.reader(file))[2] == "y;'=1+1 measured"


@pytest.mark.parametrize("name", ["bag", "bag.mcap"])
def test_the_bag_offers_the_basis_as_the_node_does(great, name):
    write_log()
    great("replay", "log.csv", *COLUMNS, "--bag", name)
    with AnyReader([Path(name)]) as reader:
        offered = {each.topic: each.ext.offered_qos_profiles[0] for each in reader.connections}
    kept = {
        name for name, qos in offered.items() if qos.durability == QosDurability.TRANSIENT_LOCAL
    }
    assert kept == {f"/identifier/{name}" for name in ("basis", "normalization", "directions")}
    assert {qos.reliability for qos in offered.values()} == {QosReliability.RELIABLE}
