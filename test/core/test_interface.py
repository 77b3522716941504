import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support.flights import predictions, trained

from great_ros import GreatError, Identifier, Settings
from great_ros.core.history import ROOM
from great_ros.plants.airplane import fly


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"past": 0}, "past must be an integer from 1 to 200, not 0"),
        ({"horizon": 2.5}, "horizon"),
        ({"window": True}, "window"),
        ({"forgetting": float("nan")}, "forgetting"),
        ({"normalize": "yes"}, "normalize must be true or false"),
        ({"predictor": "best"}, "blended or pseudoinverse"),
        ({"window": 10**9}, "window"),
        ({"window": 10**6}, "the limit is 2 GiB"),
        ({"window": 5}, "shorter than the basis's dimension"),
        ({"order": 16}, "raise past"),
        ({"past": 200, "horizon": 200}, "the limit is 1000"),
        ({"signal_min": 2, "signal_max": 1}, "exceeds signal_max"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, cause):
    with pytest.raises(GreatError, match=cause):
        Identifier(1, 3, Settings(**changes))


def test_bad_arguments_are_refused_by_name():
    identifier = Identifier(1, 3)
    with pytest.raises(ValueError, match="n_inputs"):
        Identifier(0, 1)
    with pytest.raises(ValueError, match=r"y must have shape \(3,\), not \(2,\)"):
        identifier.update([0], [0, 0])
    with pytest.raises(ValueError, match="u must hold numbers"):
        identifier.update(["fast"], [0, 0, 0])
    with pytest.raises(ValueError, match="future_u must have shape"):
        identifier.predict(np.zeros((4, 1)))
    with pytest.raises(ValueError, match="future_u must be finite"):
        identifier.predict(np.full((5, 1), np.nan))


def test_states_from_waiting_to_paused():
    u, y = fly(0)
    identifier = Identifier(1, 3)
    assert (identifier.status.state, identifier.predict(), identifier.basis) == (
        "waiting",
        None,
        None,
    )
    assert trained(u[:29], y[:29]).status.reason == "20 of 80 samples"
    identifier = trained(u[:500], y[:500])
    status, basis = identifier.status, identifier.basis
    assert status.state == "tracking"
    assert (status.error < 0.3 * status.hold_error).all()

    identifier.learning = False
    for t in range(500, 600):
        identifier.update(u[t], y[t])
    assert identifier.status.state == "paused"
    np.testing.assert_array_equal(identifier.basis, basis)
    np.testing.assert_allclose(identifier.predict(u[600:605]).outputs, y[600:605], atol=1.5)
    identifier.reset()
    assert identifier.predict() is None


def test_no_plan_means_the_last_input():
    u, y = fly(0)
    identifier = trained(u, y)
    np.testing.assert_array_equal(
        identifier.predict().outputs, identifier.predict([u[-1]] * 5).outputs
    )


def test_looking_and_working_ahead_change_nothing():
    u, y = (signal[:300] for signal in fly(0))
    watched, expected = Identifier(1, 3), predictions(u, y, held=True)[1]
    for inputs, outputs in zip(u[:-5], y[:-5], strict=True):
        watched.update(inputs, outputs)
        if prediction := watched.predict(np.ones((5, 1))):
            assert watched.radius > 0
            for array in (
                prediction.outputs,
                prediction.stddev,
                watched.basis,
                watched.scale,
                watched.offset,
            ):
                array[:] = 0
            np.testing.assert_array_equal(
                watched.predict().outputs, expected[watched.status.samples - 1]
            )
        watched.work_ahead()
    np.testing.assert_array_equal(watched.basis, trained(u[:-5], y[:-5]).basis)


@pytest.mark.parametrize(
    "change",
    [
        {"past": 3},
        {"order": 4},
        {"window": 100},
        {"forgetting": 0.99},
        {"iterations": 2},
        {"step_size": 1e-9},
        {"descent": "line_search"},
        {"predictor": "pseudoinverse"},
        {"normalize": False},
        {"reject_outliers": False},
        {"keep_model": False},
        {"detect_changes": False},
    ],
)
def test_each_setting_has_an_effect(change):
    u, y = (signal[:450] for signal in fly(0, fault_step=200))
    y[300], u[350:400] = 50, 0
    default, changed = (predictions(u, y, chosen)[1][-1] for chosen in (None, Settings(**change)))
    assert np.isfinite(changed).all()
    assert not np.array_equal(default, changed)


@pytest.mark.parametrize("chosen", [Settings(), Settings.paper()])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_as_the_original(chosen, clone):
    u, y = fly(0)
    original = trained(u[:200], y[:200], chosen)
    twin = clone(original)
    for t in range(200, 300):
        for each in (original, twin):
            each.update(u[t], y[t])
    np.testing.assert_array_equal(twin.predict(u[:5]).outputs, original.predict(u[:5]).outputs)


def test_the_core_needs_only_numpy_and_scipy():
    code = (
        "import sys; from great_ros import Identifier; print(*{name.split('.')[0] for name in "
        "sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"rclpy", "rosbags", "plotly", "tqdm", "joblib"} & set(loaded)


@pytest.mark.parametrize("spare", [slice(0), slice(10_000, 15_000)], ids=["full", "with a rest"])
def test_screened_gives_the_latest_consecutive_rows_after_the_history_has_filled(spare):
    identifier = Identifier(1, 1)
    history = identifier._learner.history
    for time in range(19_000):
        history.append(np.array([time, -time]), time, real=True)
        if time == 16_000:
            history.spare[spare] = True
    rows, measured = identifier.screened(17_500)
    first = spare.stop or ROOM
    assert measured
    np.testing.assert_array_equal(rows[:, 0], np.arange(first, 19_000))
    assert len(identifier.screened(100)[0]) == 100
