"""The guides' own programs, with the nodes started as the other tests start them."""

import re
import signal
from dataclasses import replace

import numpy as np
from support.ros import ROOT, values

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from support.flights import lag, steps, trained, white
from support.manual import run_sample
from trajectory_msgs.msg import JointTrajectory


def test_the_sample_plan_gives_the_predictions_of_known_inputs(rig):
    input_plan = run_sample("guides/own-node.md", 1)["input_plan"]
    rig.identifier(reliability="reliable")
    plans = rig.node.create_publisher(JointTrajectory, "identifier/input_plan", 10)
    rig.until(plans.get_subscription_count)
    rig.predicts(200)
    plans.publish(input_plan(rig.inputs[200:210].tolist(), 0.05))
    rig.fresh_status()
    rig.predicts(1)
    expected = trained(rig.inputs[:201], rig.outputs[:201]).predict(rig.inputs[201:206])
    np.testing.assert_allclose(values(rig.heard["prediction"][-1]), expected.outputs, atol=1e-6)


def test_the_radius_subscriber_counts_the_known_directions(rig):
    rig.identifier()
    listener = rig.example("radius_subscriber.py")
    rig.fly(200)
    rig.until(lambda: rig.fly(1, pause=0.05) or "13 of 13 directions" in listener.log)
    assert listener.stop(signal.SIGINT) == 0


def speed_controller(rig):
    # The speed of examples/diff_drive.py, in samples of 0.05 s.
    u = 0.2 * steps(0, 800, 4, 20)
    model = trained(u, 0.9 * lag(u, 8, 4) + 0.003 * white(0, 800)).model()
    replace(model, signals={"sample_period": 0.05}).save(rig.folder / "model.json")
    script = ROOT / "examples/speed_controller.py"
    return rig.fork(script, rig.folder / "model.json", *rig.ros_arguments())


def test_the_speed_controller_tracks_with_the_gains_of_a_model_file(rig):
    rig.punctual = True
    rig.example("diff_drive.py")
    controller = speed_controller(rig)
    assert controller.wait() == 0
    wanted, measured = np.array(
        re.findall(r"wanted (\S+), measured (\S+)", controller.log), float
    ).T
    assert wanted.tolist() == [0, 0, 0.1, 0.2, 0.2, 0.1, 0]
    # Without the gains, it would be 0.06 behind on the ramps.
    assert abs(measured - wanted).max() < 0.025


def test_the_speed_controller_computes_nothing_from_a_speed_that_is_not_finite(rig):
    rig.subscribe("cmd_vel", Twist)
    commands, odometry = rig.heard["cmd_vel"], rig.node.create_publisher(Odometry, "odom", 10)
    controller = speed_controller(rig)

    def publish(speed):
        message = Odometry()
        message.twist.twist.linear.x = speed
        odometry.publish(message)

    rig.until(lambda: publish(0.0) or commands)
    rig.until(lambda: publish(np.nan) or "odom has gone silent" in controller.log)
    assert np.isfinite([each.linear.x for each in commands]).all()


def test_the_speed_controller_stops_the_base_when_the_odometry_ends(rig):
    rig.punctual = True
    rig.subscribe("cmd_vel", Twist)
    commands, base = rig.heard["cmd_vel"], rig.example("diff_drive.py")
    controller = speed_controller(rig)
    rig.until(lambda: commands and commands[-1].linear.x > 0.1)
    base.stop(signal.SIGTERM)
    assert (controller.wait(), "odom has gone silent" in controller.log) == (1, True)
    rig.until(lambda: commands[-1].linear.x == 0)


def test_the_speed_controller_names_a_missing_model_file(rig):
    controller = rig.fork(ROOT / "examples/speed_controller.py", "absent.json")
    assert controller.wait() == 1
    assert "cannot read absent.json" in controller.log


def test_the_starter_passes_on_the_nodes_answer(rig):
    speed = {"outputs": ["odom.twist.twist.linear.x"], "watch_timeout": 2.0}
    rig.start("excitation", inputs=["cmd_vel.linear.x"], amplitudes=[0.1], **speed)
    refused = rig.example("start_run.py")
    assert (refused.wait(), "nothing subscribes" in refused.log) == (1, True)
    # A process of its own, since the rig publishes nothing while it waits for the starter.
    rig.example("diff_drive.py")
    rig.subscribe("cmd_vel", Twist)
    rig.until(lambda: rig.example("start_run.py").wait() == 0)
    rig.until(lambda: any(command.linear.x for command in rig.heard["cmd_vel"]))
