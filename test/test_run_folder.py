"""The folders of identify.launch.py."""

from pathlib import Path

import pytest

from great_ros import GreatError
from great_ros.configuration.run_folder import result_files


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_run_has_a_new_folder(tmp_path):
    folders = {Path(result_files("", resume=False)["state_file"]).parent for _ in range(3)}
    assert (len(folders), folders) == (3, set(tmp_path.iterdir()))


@pytest.mark.parametrize("parameter", ["state_file", "model_file"])
def test_a_folder_with_results_is_refused(parameter):
    Path(result_files("out/base", resume=False)[parameter]).touch()
    with pytest.raises(GreatError, match="out/base has the results of an earlier run"):
        result_files("out/base", resume=False)


def test_a_run_is_resumed_on_request_and_only_if_there_is_one():
    files = result_files("out", resume=False)
    Path("state.npz").touch()
    for folder in ("", "out"):
        with pytest.raises(GreatError, match="resume needs folder:="):
            result_files(folder, resume=True)
    Path(files["state_file"]).touch()
    assert result_files("out", resume=True) == files
