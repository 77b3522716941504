import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flights import trained

from great_ros import GreatError, Identifier, Settings
from great_ros.plants.airplane import fly

FIXTURES = Path(__file__).parent / "fixtures"
SMALL = Settings(past=2, horizon=2, window=24)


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


def test_a_version_one_file_still_opens():
    """It was saved 200 samples into a flight; the JSON has the next rows and their result."""
    expected = json.loads((FIXTURES / "version_1.json").read_text())
    identifier = Identifier.load(FIXTURES / "version_1.npz")
    assert (identifier.settings, identifier.status.samples) == (SMALL, 200)
    for row in expected["next_rows"]:
        identifier.update(row[:1], row[1:])
    prediction = identifier.predict()
    np.testing.assert_allclose(
        [prediction.outputs, prediction.stddev], expected["prediction"], rtol=1e-6
    )


@settings(max_examples=150)
@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_refused_or_harmless(tmp_path_factory, place, cut):
    data = bytearray((FIXTURES / "version_1.npz").read_bytes())
    index = max(int(place * len(data)), 1)
    data[index] ^= 0x55
    path = tmp_path_factory.mktemp("state") / "damaged"
    path.write_bytes(data[:index] if cut else data)
    intact = Identifier.load(FIXTURES / "version_1.npz")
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


def test_later_versions_and_pickles_are_refused(tmp_path):
    header = json.dumps({"format": "great_ros state", "version": 2}).encode()
    np.savez(tmp_path / "later.npz", header=np.frombuffer(header, np.uint8))
    np.savez(tmp_path / "pickle.npz", header=np.array([{}], dtype=object))
    with pytest.raises(GreatError, match="version 2; this release reads version 1"):
        Identifier.load(tmp_path / "later.npz")
    with pytest.raises(GreatError, match="damaged"):
        Identifier.load(tmp_path / "pickle.npz")
    with pytest.raises(GreatError, match="No such file"):
        Identifier.load(tmp_path / "absent")
