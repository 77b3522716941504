"""Files that earlier releases wrote, against what those releases made of them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.flights import futures, trained

from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance
from great_ros.plants.airplane import fly

FIXTURES = Path(__file__).parent / "fixtures"
CASES = {
    "defaults": (Settings(), 600, [0, 1, 2]),
    "paper": (Settings.paper(), 402, [0, 1, 2]),
    "forgetting": (Settings(forgetting=0.99), 400, [1]),
    "warm_up": (Settings(), 30, [1]),
    "spike": (Settings(), 401, [1]),
}


@pytest.fixture(scope="module")
def released():
    with np.load(FIXTURES / "version_1_results.npz") as results:
        return dict(results)


def go_on(identifier, name):
    """The next 100 predictions, laid out as in the results, and the outputs that followed."""
    _, stop, outputs = CASES[name]
    u, y = fly(0)
    found = np.full((100, 4, 5, len(outputs)), np.nan)
    for t in range(stop, stop + 100):
        identifier.update(u[t], y[t, outputs])
        if planned := identifier.predict(u[t + 1 : t + 6]):
            held = identifier.predict()
            found[t - stop] = planned.outputs, planned.stddev, held.outputs, held.stddev
    return found, futures(y[:, outputs])[stop : stop + 100]


def assert_same_model(identifier, released, name):
    """The basis is published turned within its span. The default radius counts more errors."""
    assert chordal_distance(identifier.basis, released[f"{name}.basis"]) < 1e-12
    np.testing.assert_allclose(identifier.scale, released[f"{name}.scale"], atol=1e-12)
    growth = identifier.radius / released[f"{name}.radius"]
    assert growth == pytest.approx(1, abs=1e-12) if name == "paper" else 0.95 < growth < 2


@pytest.mark.parametrize("name", CASES)
def test_a_version_one_file_opens_whole(released, name):
    identifier = Identifier.load(FIXTURES / f"version_1_{name}.npz")
    status = identifier.status
    assert identifier.settings == CASES[name][0]
    counters = [status.samples, status.outliers, status.non_finite, status.changes]
    assert counters == released[f"{name}.counters"].tolist()
    assert identifier.ready == (name != "warm_up")
    if identifier.ready:
        assert_same_model(identifier, released, name)
        assert np.isfinite(identifier.forecast().stddev).all()

    (found, truth), before = go_on(identifier, name), released[f"{name}.predictions"]
    np.testing.assert_array_equal(np.isnan(found), np.isnan(before))
    if name == "warm_up":
        # There was no model yet, so it must go on as one that had been given the same samples.
        u, y = fly(0)
        before = go_on(trained(u[:30], y[:30, [1]]), name)[0]
        np.testing.assert_allclose(found, before, atol=1e-9)
    for first in (30, 100) if name == "warm_up" else (10, 30, 100):
        ours, theirs = (
            np.nanmean(abs(each[:first, 0] - truth[:first])) for each in (found, before)
        )
        assert ours <= 1.05 * theirs
    assert np.mean((abs(found[:, 0] - truth) <= 1.96 * found[:, 1])[30:]) > 0.88
    assert identifier.status.outliers == (name == "spike")


@pytest.mark.parametrize("name", ["defaults", "paper"])
def test_a_version_two_file_opens_whole(tmp_path, name):
    with np.load(FIXTURES / "version_2_results.npz") as results:
        released = dict(results)
    path = FIXTURES / f"version_2_{name}.npz"
    identifier = Identifier.load(path)
    identifier.save(tmp_path / "again.npz")
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        data = {entry for entry in again if not entry.startswith(("checkpoint.", "header"))}
        assert {entry.split(".")[0] for entry in data - set(stored)} == {"history", "recording"}
        changed = [
            entry
            for entry in data & set(stored)
            if again[entry].tobytes() != stored[entry].tobytes()
        ]
        assert changed == []
    assert_same_model(identifier, released, name)
    stop = CASES[name][1]
    first = identifier.predict(fly(0)[0][stop : stop + 5])
    outputs, stddev = released[f"{name}.first"]
    if name == "paper":
        np.testing.assert_allclose([first.outputs, first.stddev], [outputs, stddev], atol=1e-9)
    else:
        # The regressions have been learned anew.
        assert (abs(first.outputs - outputs) < 0.5 * stddev).all()
        np.testing.assert_allclose(first.stddev, stddev, rtol=0.25)

    (found, truth), before = go_on(identifier, name), released[f"{name}.predictions"]
    if name == "paper":
        np.testing.assert_allclose(found, before, atol=1e-9)
    assert abs(found[:, 0] - truth).mean() <= 1.05 * abs(before[:, 0] - truth).mean()


def test_a_version_three_file_goes_on_exactly_and_gives_its_model():
    expected = json.loads((FIXTURES / "version_3.json").read_text())
    identifier = Identifier.load(FIXTURES / "version_3.npz")
    assert [run.start for run in identifier.stretch()[0].runs] == [0, 300, 450]
    model = identifier.model()
    assert model.samples == expected["model_samples"]
    assert model.response(0, 0).gain.value == pytest.approx(expected["gain"], rel=1e-3)
    for row in expected["next_rows"]:
        identifier.update(row[:1], row[1:])
    found = identifier.predict()
    np.testing.assert_allclose([found.outputs, found.stddev], expected["prediction"], rtol=1e-6)


@pytest.mark.parametrize("loaded", [True, False])
def test_the_papers_settings_give_the_released_numbers(released, loaded):
    u, y = fly(0)
    y[200, 0] = np.nan
    identifier = (
        Identifier.load(FIXTURES / "version_1_paper.npz")
        if loaded
        else trained(u[:402], y[:402], Settings.paper())
    )
    np.testing.assert_allclose(
        go_on(identifier, "paper")[0], released["paper.predictions"], atol=1e-9
    )


def test_small_settings_predict_within_the_released_error_bars():
    expected = json.loads((FIXTURES / "version_1.json").read_text())
    identifier = Identifier.load(FIXTURES / "version_1.npz")
    assert identifier.settings == Settings(past=2, horizon=2, window=24)
    assert identifier.status.samples == 200
    for row in expected["next_rows"]:
        identifier.update(row[:1], row[1:])
    outputs, stddev = np.array(expected["prediction"])
    assert (abs(identifier.predict().outputs - outputs) < 1.96 * stddev).all()


@pytest.mark.parametrize("name", ["spike", "paper"])
def test_saving_over_it_upgrades_the_file(tmp_path, name):
    path = shutil.copy(FIXTURES / f"version_1_{name}.npz", tmp_path / "state")
    migrated = Identifier.load(path)
    migrated.save(path)
    with np.load(path) as stored:
        assert json.loads(stored["header"].tobytes())["version"] == 4
    np.testing.assert_array_equal(go_on(Identifier.load(path), name)[0], go_on(migrated, name)[0])
