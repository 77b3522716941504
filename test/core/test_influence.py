import numpy as np
import pytest
from support.flights import lag, predictions, share_of_hold, steps, stopped_robot, trained, white

from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance
from great_ros.plants.airplane import fly


def states(u, y):
    identifier, found = Identifier(u.shape[1], y.shape[1]), []
    for inputs, outputs in zip(u, y, strict=True):
        identifier.update(inputs, outputs)
        found.append(str(identifier.status.state))
    return np.array(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "noise"), [(0, 0), (0, 0.005), (1, 0.005)])
def test_an_unrelated_input_has_no_effect(seed, size, noise):
    y = size * lag(lag(steps(seed + 10, 900), 6), 6) + noise * white(seed, 900)
    assert set(states(steps(seed, 900), y)[600:]) == {"no effect"}


def test_influence_is_per_output():
    u = steps(0, 900)
    y = np.hstack([lag(u, 6), lag(steps(1, 900), 6)]) + 0.005 * white(0, 900, 2)
    status = trained(u, y).status
    assert status.state == "tracking"
    assert status.influence[0] > 0.8
    assert abs(status.influence[1]) < 0.1
    assert np.isnan(trained(u, y, Settings.paper()).status.influence).all()


def test_what_acts_is_never_said_not_to():
    sine = np.sin(0.2 * np.arange(900))[:, None]
    u = steps(0, 900, 20, 60)
    for signals in (fly(0, fault_step=500), (sine, lag(sine, 4)), (u, lag(u, 9, 30))):
        assert "no effect" not in states(*signals)


@pytest.mark.parametrize("dead_time", [0, 15])
def test_the_model_outlasts_an_emergency_stop(dead_time):
    u, y = stopped_robot(dead_time)
    found = states(u, y)
    assert set(found[750:900]) == {"no effect"}
    assert "no effect" not in found[980:]
    early, late = (trained(u[:stop], y[:stop]) for stop in (750, 900))
    assert chordal_distance(early.basis, late.basis) < 1e-12
    assert "model kept" in late.status.reason
    outputs = predictions(u, y)[1]
    assert share_of_hold(outputs, y, 750, 890) < 1.2
    assert share_of_hold(outputs, y, 960, 1060) < 1.5 * share_of_hold(outputs, y, 350, 490)


def test_a_rough_stretch_is_no_change():
    size = np.where(np.arange(2000) // 250 % 2, 8, 1)[:, None]
    u = size * steps(0, 2000)
    y = lag(u + 0.5 * size * white(0, 2000), 6)
    assert np.mean(states(u, y) == "changed") < 0.1
