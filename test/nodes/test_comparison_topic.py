import numpy as np
from support.ros import FLIGHT, values

from sensor_msgs.msg import JointState
from support.flights import PERIOD, START

from great_ros.signals.paths import header_time

HORIZON = 5


def compared_up_to_now(rig):
    """By the sample's number, a row per output with its four curves."""
    end = START + (rig.step - 1) * PERIOD
    rig.until(lambda: end in map(header_time, rig.heard["comparison"][-1:]))
    return {
        (header_time(each) - START) // PERIOD: np.reshape(each.position, (3, 4))
        for each in rig.heard["comparison"]
    }


def test_it_repeats_what_was_published_one_horizon_earlier_and_not_across_a_gap(rig):
    rig.listen("comparison", "prediction_stddev")
    rig.identifier(reliability="reliable")
    rig.fly(150)
    rig.step += 3
    rig.predicts(50)
    compared = compared_up_to_now(rig)
    rig.until(lambda: len(rig.heard["prediction_stddev"]) >= len(compared) + 2 * HORIZON)
    predicted, stddev = (
        {(header_time(each) - START) // PERIOD: values(each)[-1] for each in rig.heard[name]}
        for name in ("prediction", "prediction_stddev")
    )
    # The first prediction after the gap needs five samples.
    first_after_gap = 153 + 4 + HORIZON
    assert [step for step in compared if step >= 149] == [149, *range(first_after_gap, 203)]
    for step in range(first_after_gap, 203):
        centre, half_width = predicted[step - HORIZON], 1.96 * stddev[step - HORIZON]
        expected = [rig.outputs[step], centre, centre - half_width, centre + half_width]
        np.testing.assert_allclose(compared[step].T, expected, atol=1e-3)


def test_it_needs_no_subscriber_to_the_predictions(rig):
    rig.listen("status", "comparison")
    rig.start("identifier", **FLIGHT, reliability="reliable")
    rig.connect(command=JointState, state=JointState)
    rig.fly(300)
    measured, _, low, high = np.array(list(compared_up_to_now(rig).values())).T
    assert rig.heard["comparison"][-1].name[3:5] == [
        "state.position[a]/high",
        "state.position[b]/measured",
    ]
    assert ((low <= measured) & (measured <= high)).mean() > 0.85
