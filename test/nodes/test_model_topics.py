import os
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.ros import TOPICS

from std_srvs.srv import Trigger
from support.flights import PERIOD, START, lag, steps, white
from support.nonlinear import dead_zone
from support.processes import children

from great_ros.core.model.dataset import Dataset
from great_ros.nodes.fitter import Fitter


def drive(rig, time_constant, longest=10):
    rig.inputs = steps(0, 3000, 2, longest)
    gain = np.where(np.arange(3000) < 600, 1, 2)[:, None]
    rig.outputs = lag(gain * rig.inputs, time_constant, 2) * [1, -3, 0] + 0.003 * white(0, 3000, 3)


def first_pair(rig):
    heard = rig.heard["responses"]
    return {each.key: each.value for each in heard[-1].status[0].values} if heard else {}


def test_the_figures_are_published_and_logged_only_for_a_listener(rig):
    drive(rig, 6)
    process = rig.identifier()
    rig.predicts(600)
    rig.fresh_status()
    assert children(process.pid) == []

    rig.listen("responses", "model", "sensitivity")
    pair = rig.until(lambda: first_pair(rig))
    assert (pair["output"], pair["kind"]) == ("state.position[a]", "first order")
    figures = [float(pair[name]) for name in ("gain", "time_constant", "dead_time")]
    assert 0.95 < float(pair["fit"]) < 1
    np.testing.assert_allclose(figures, [1, 0.3, 0.1], rtol=0.02)
    gains = [float(pair[name]) for name in ("kv", "ka", "ki")]
    np.testing.assert_allclose(gains, [1, 0.3, float(pair["kp"]) / 0.3], rtol=0.03)
    assert rig.heard["responses"][-1].status[2].message.startswith("no effect")
    matrix = rig.until(lambda: rig.heard["model"])[-1]
    whole = np.reshape(matrix.data, [each.size for each in matrix.layout.dim])
    (a, b), (c, d) = (np.hsplit(part, [-1]) for part in np.vsplit(whole, [-3]))
    gains = c @ np.linalg.solve(np.eye(len(a)) - a, b) + d
    np.testing.assert_allclose(gains.ravel(), [1, -3, 0], atol=0.03)

    rig.predicts(400)
    rig.until(lambda: float(first_pair(rig).get("gain", 0)) == pytest.approx(2, rel=0.02))
    assert [each.size for each in rig.heard["sensitivity"][-1].layout.dim] == [15, 5]
    rig.until(lambda: process.log.count("position[a]: first order, gain") >= 2)
    assert process.log.count("position[c]: no effect") == 1
    (fitter,) = children(process.pid)
    assert os.sched_getscheduler(fitter) == os.SCHED_IDLE
    assert process.stop(signal.SIGINT) == 0
    rig.until(lambda: not Path(f"/proc/{fitter}/cwd").exists())


def test_an_element_is_published_and_logged(rig):
    drive(rig, 6)
    rig.outputs = lag(dead_zone(rig.inputs, 0.3), 6, 2) * [1, 0, 0] + 0.003 * white(0, 3000, 3)
    process = rig.identifier()
    rig.predicts(600)
    rig.listen("responses")
    pair = rig.until(lambda: first_pair(rig))
    edges = [float(pair[name]) for name in ("dead_zone_low", "dead_zone", "dead_zone_high", "ks")]
    np.testing.assert_allclose(edges, 0.3, rtol=0.05)
    rig.until(lambda: ", dead zone 0." in process.log and "Feedforward: ks 0." in process.log)


def test_commands_between_the_samples_that_expire_give_the_true_figures(rig):
    """In milliseconds: a command comes every 500 and lasts 300, and the state comes every 50."""
    u, ticks = steps(0, 60, 1, 3).ravel(), np.arange(30_000)
    acting = u[(ticks - 23) // 500] * ((ticks - 23) % 500 < 300) * (ticks >= 23)
    y = lag(acting, 200, 110) + 0.002 * white(0, 30_000).ravel()
    process = rig.identifier(outputs=["state.position[a]"])
    for tick in range(0, 30_000, 50):
        rig.send("state", START + tick * 10**6, a=y[tick])
        if tick % 500 == 0:
            rig.send("command", START + (tick + 23) * 10**6, elevator=u[tick // 500])
        rig.pause(0.003)
    rig.listen("responses")
    pair = rig.until(lambda: int((pair := first_pair(rig)).get("samples", 0)) > 500 and pair)
    found = [float(pair[name]) for name in ("gain", "time_constant", "dead_time", "timeout")]
    np.testing.assert_allclose(found, [1, 0.2, 0.11, 0.3], rtol=0.02)
    assert pair["reading"] == "expiring"
    rig.until(lambda: "Set input_timeout to 0.3" in process.log)


def test_a_reset_withdraws_the_latched_model(rig):
    latched = ("basis", "normalization", "directions", "sensitivity", "responses", "model")
    drive(rig, 6)
    rig.listen(*latched)
    rig.identifier()
    rig.predicts(150)
    rig.until(lambda: all(rig.heard[name] for name in latched))
    assert rig.call("identifier/reset", Trigger).success
    # rclpy frees the old publishers just after it has answered.
    rig.fresh_status()

    late = {name: [] for name in latched}
    for name in latched:
        kind, qos = TOPICS[name]
        rig.node.create_subscription(kind, f"identifier/{name}", late[name].append, qos)
    rig.fresh_status()
    assert not any(late.values())
    # Those who stayed get the next model, and nothing empty in between.
    counts = {name: len(rig.heard[name]) for name in latched}
    rig.predicts(150)
    rig.until(lambda: all(late[name] and rig.heard[name][counts[name] :] for name in latched))
    assert all(each.data for name in ("basis", "model") for each in rig.heard[name])


def test_the_joints_of_an_arm_are_learned_and_named_one_by_one(rig):
    joints = ["shoulder", "elbow"]
    u = np.hstack([steps(0, 900), steps(1, 900)])
    acting = u.copy()
    acting[500:, 1] = 0
    y = lag(acting, 5) + 0.003 * white(0, 900, 2)

    def move(samples):
        for step in samples:
            stamp = START + step * PERIOD
            rig.send("command", stamp, **dict(zip(joints, u[step], strict=True)))
            rig.send("state", stamp, **dict(zip(joints, y[step], strict=True)))
            rig.pause(0.003)

    process = rig.identifier(inputs=["command.position[:]"], independent=True)
    rig.listen("responses", "basis")
    move(range(500))
    rig.until(lambda: first_pair(rig).get("samples") == "500")
    kinds = [status.message.split()[0] for status in rig.heard["responses"][-1].status]
    assert kinds == ["first", "no", "no", "first"]
    assert rig.until(lambda: rig.heard["basis"])[-1].layout.dim[0].size == 40
    assert "set to be independent" not in process.log
    move(range(500, 900))
    rig.says("no effect: joint 2 (elbow): the inputs move")


def test_joints_in_two_orders_are_refused(rig):
    inputs, outputs = ["c.position[a]", "c.position[b]"], ["s.position[b]", "s.position[a]"]
    process = rig.start("identifier", inputs=inputs, outputs=outputs, independent=True)
    rig.until(lambda: "the inputs have the joints a, b and the outputs b, a" in process.log)


def test_the_fitter_shows_its_tracebacks_and_outlasts_a_ctrl_c(capfd):
    with closing(Fitter()) as fitter:
        unequal = [Dataset.whole(np.ones((300, 1)), np.ones((200, 1)))]
        assert fitter.fit(unequal).startswith("ValueError")
        assert "in fit_model" in capfd.readouterr().err
        fitter._process.send_signal(signal.SIGINT)
        assert fitter.fit(unequal).startswith("ValueError")
        assert capfd.readouterr().err == ""
        assert "its process ended" in fitter.fit([None])
        assert "AttributeError" in capfd.readouterr().err


def test_the_status_names_a_better_period(rig):
    drive(rig, 80, longest=60)
    rig.identifier()
    rig.predicts(550)
    assert "try sample_period" in rig.says("the horizon covers only")["advice"]
