import json
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flights import stopped_robot, trained

from great_ros import GreatError, Identifier, Settings
from great_ros.core.state.file import StateFile, describe_signals, snapshot
from great_ros.plants.airplane import fly

FIXTURES = Path(__file__).parent / "fixtures"
SMALL = Settings(past=2, horizon=2, window=24)


def test_loading_and_saving_keeps_the_signals_and_the_period(tmp_path):
    u, y = fly(0)
    signals = describe_signals(["u.data"], ["a.data", "b.data", "c.data"], 10**8)
    StateFile(tmp_path / "state").save(snapshot(trained(u[:200], y[:200], SMALL), signals))
    for name in ("state", "copy"):
        Identifier.load(tmp_path / "state").save(tmp_path / name)
        file = StateFile(tmp_path / name)
        assert signals.items() <= file.read().identity.items()
        with pytest.raises(GreatError, match=r"sample_period is 0\.1 there and 0\.02 here"):
            file.check(file.read(), {"sample_period": 0.02})
    assert Identifier.load(tmp_path / "copy").model().signals == signals


def eventful_flight():
    u, y = fly(0, fault_step=300)
    y[200], y[420], u[450:560] = 1e9, np.nan, 0
    return u[:650], y[:650]


@pytest.mark.parametrize("stop", [0, 5, 50, 201, 310, 423, 540])
@pytest.mark.parametrize(
    "chosen", [Settings(), Settings.paper(forgetting=0.99, noise_bound=1, drift_bound=0)]
)
def test_a_loaded_identifier_continues_exactly(tmp_path, stop, chosen):
    u, y = eventful_flight()
    saved = trained(u[:stop], y[:stop], chosen)
    saved.save(tmp_path / "state")
    loaded = Identifier.load(tmp_path / "state")
    for t in range(stop, min(stop + 200, len(u))):
        for each in (saved, loaded):
            each.update(u[t], y[t])
        first, second = saved.predict(), loaded.predict()
        assert (first is None) == (second is None)
        if first:
            np.testing.assert_array_equal(
                [first.outputs, first.stddev], [second.outputs, second.stddev]
            )
    assert (saved.radius, saved.certificate, repr(saved.status)) == (
        loaded.radius,
        loaded.certificate,
        repr(loaded.status),
    )
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


@pytest.mark.parametrize("stop", [480, 640, 700, 905, 925])
@pytest.mark.parametrize("worked_ahead", [False, True])
def test_it_continues_exactly_through_an_emergency_stop(tmp_path, stop, worked_ahead):
    u, y = stopped_robot()
    saved = trained(u[:stop], y[:stop])
    if worked_ahead:
        saved.work_ahead()
    saved.save(tmp_path / "state")
    loaded = Identifier.load(tmp_path / "state")
    for t in range(stop, stop + 150):
        np.testing.assert_array_equal(saved.forecast().outputs, loaded.forecast().outputs)
        for each in (saved, loaded):
            each.update(u[t], y[t])
    assert repr(saved.status) == repr(loaded.status)


@pytest.mark.parametrize("chosen", [Settings(), Settings.paper()])
def test_the_page_names_every_entry(tmp_path, chosen):
    identifier = trained(*eventful_flight(), chosen)
    identifier.compare_with(identifier.remembered())
    identifier.save(tmp_path / "state")
    page = (Path(__file__).parents[2] / "docs/state-file.md").read_text("utf-8")
    rows = {line.split("|")[1]: line for line in page.splitlines() if line.startswith("| `")}
    with np.load(tmp_path / "state") as stored:
        for name in stored.files:
            group, _, entry = name.replace("health.checkpoint", "checkpoint").rpartition(".")
            (row,) = (line for key, line in rows.items() if f"`{group or entry}" in key)
            fields = stored[name].dtype.names or ()
            assert all(f"`{word}`" in row for word in (entry, *fields)), name


@pytest.fixture(scope="module", params=[1, 3])
def whole_file(request, tmp_path_factory):
    path = FIXTURES / "version_1.npz"
    identifier = Identifier.load(path)
    if request.param == 3:
        identifier.save(path := tmp_path_factory.mktemp("whole") / "state")
    return path.read_bytes(), identifier


@settings(max_examples=100)
@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_refused_or_harmless(tmp_path_factory, whole_file, place, cut):
    data, intact = bytearray(whole_file[0]), whole_file[1]
    index = max(int(place * len(data)), 1)
    data[index] ^= 0x55
    path = tmp_path_factory.mktemp("state") / "damaged"
    path.write_bytes(data[:index] if cut else data)
    loaded = None
    with suppress(GreatError):
        loaded = Identifier.load(path)
    if loaded:
        np.testing.assert_array_equal(loaded.predict().outputs, intact.predict().outputs)
    else:
        with pytest.raises(GreatError, match=r"damaged|cannot read"):
            intact.save(path)
        assert path.read_bytes() == (data[:index] if cut else data)


def test_a_file_for_other_settings_is_not_replaced(tmp_path):
    Identifier(1, 1, SMALL).save(tmp_path / "state")
    Identifier(1, 1, SMALL).save(tmp_path / "state")
    with pytest.raises(GreatError, match="past is 2 there and 5 here"):
        Identifier(1, 1).save(tmp_path / "state")
    assert Identifier.load(tmp_path / "state").settings == SMALL


@pytest.mark.parametrize(("period", "serves"), [(0.009756, True), (0.01001, True), (0.011, False)])
def test_a_file_serves_a_rate_that_is_measured_a_little_differently(tmp_path, period, serves):
    file, identifier = StateFile(tmp_path / "state"), Identifier(1, 1, SMALL)
    file.save(snapshot(identifier, {"sample_period": 0.01}))
    with nullcontext() if serves else pytest.raises(GreatError, match="sample_period is"):
        file.save(snapshot(identifier, {"sample_period": period}))
    assert file.read().identity["sample_period"] == (period if serves else 0.01)


def test_later_versions_and_pickles_are_refused(tmp_path):
    header = json.dumps({"format": "great_ros state", "version": 5}).encode()
    np.savez(tmp_path / "later.npz", header=np.frombuffer(header, np.uint8))
    np.savez(tmp_path / "pickle.npz", header=np.array([{}], dtype=object))
    with pytest.raises(GreatError, match="version 5; this release reads versions 1 to 4"):
        Identifier.load(tmp_path / "later.npz")
    with pytest.raises(GreatError, match="damaged"):
        Identifier.load(tmp_path / "pickle.npz")
    with pytest.raises(GreatError, match="No such file"):
        Identifier.load(tmp_path / "absent")


def test_a_file_that_unpacks_to_a_huge_size_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "bomb.npz", header=np.zeros(80 * 2**20, np.uint8))
    with pytest.raises(GreatError, match="unpacks to 80 MiB; the limit is 64 MiB more"):
        Identifier.load(tmp_path / "bomb.npz")
