import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from great_ros.core.results import Prediction
from great_ros.signals.comparison import PredictionQueue, curve_names, curves


@given(st.integers(1, 6), st.lists(st.sampled_from(["predicted", "silent", "gap"]), max_size=60))
def test_a_prediction_is_due_one_horizon_later_unless_a_gap_came_between(horizon, events):
    queue, made = PredictionQueue(horizon), []
    for now, event in enumerate(events):
        if event == "gap":
            queue.restart()
        made.append(object() if event == "predicted" else None)
        then = now - horizon
        is_unbroken = then >= 0 and "gap" not in events[then + 1 : now + 1]
        assert queue.step(made[now]) is (made[then] if is_unbroken else None)


def test_each_output_has_four_named_curves_from_the_last_step():
    due = Prediction(np.array([[0.0, 0.0], [10.0, 20.0]]), np.array([[9.0, 9.0], [1.0, 2.0]]))
    named = dict(zip(curve_names(["a", "b"]), curves([11.0, 19.0], due).round(2), strict=True))
    assert named == {
        "a/measured": 11,
        "a/predicted": 10,
        "a/low": 8.04,
        "a/high": 11.96,
        "b/measured": 19,
        "b/predicted": 20,
        "b/low": 16.08,
        "b/high": 23.92,
    }
