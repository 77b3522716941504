import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.bags import header, make
from support.nonlinear import dead_zone, limited

from great_ros.errors import SignalError
from great_ros.signals.derived import Derived
from great_ros.signals.expressions import parse
from great_ros.signals.sample import Sample
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings
from great_ros.signals.wraps import WrapWatch

MS = 1_000_000
VALUES = {"/a.x": 0.3, "b.data[2]": -1.2, '/c.position["*(]"]': 2.0}
FUNCTIONS = {"sin": math.sin, "cos": math.cos, "tan": math.tan, "abs": abs, "sign": np.sign}
formulas = st.recursive(
    st.sampled_from(sorted(VALUES.items())),
    lambda inner: st.one_of(
        st.builds(
            lambda name, each: (f"{name}({each[0]})", FUNCTIONS[name](each[1])),
            st.sampled_from(sorted(FUNCTIONS)),
            inner,
        ),
        st.builds(
            lambda left, right: (f"{left[0]} * {right[0]}", left[1] * right[1]), inner, inner
        ),
    ),
    max_leaves=4,
)


@given(formulas)
def test_a_formula_has_its_value_and_its_name(formula):
    text, value = formula
    elements = {name: [(name, index)] for index, name in enumerate(VALUES)}
    (bound,) = parse(text).bound(elements)
    assert (str(bound), bound.value(list(VALUES.values()))) == (text, pytest.approx(value))


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*"()*[]\"' .", "sin", "yaw", "rate_limit", ",", "1", "/a", "x", "__import__"]
        )
    ).map("".join)
)
def test_any_text_parses_or_is_refused_by_name(text):
    try:
        topics = Sampler(SignalSettings(inputs=[text], outputs=["/y.data"]), pytest.fail).topics
    except SignalError as error:
        topics = [str(error)]
    assert all(topics)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("abs(" * 5000 + "/a.x" + ")" * 5000, "more than 8 deep"),
        ("sine(/a.x)", "did you mean 'sin'"),
        ("/a.x *", "a product needs"),
    ],
    ids=["deep", "unknown", "half"],
)
def test_a_bad_formula_names_the_cause(text, cause):
    with pytest.raises(SignalError, match=cause):
        parse(text)


def test_a_column_that_looks_like_a_formula_is_that_column():
    columns = {"abs(x)", "a * b", "x", "Thrust (N)", "q_x", "q_y", "q_z", "q_w"}
    found = [
        list(parse(text, columns.__contains__).leaves())
        for text in ("abs(x)", "sin(a * b)", "x * Thrust (N)", "yaw(q)")
    ]
    assert found == [["abs(x)"], ["a * b"], ["x", "Thrust (N)"], ["q_x", "q_y", "q_z", "q_w"]]


def run(inputs, outputs, events, **changes):
    """Events are (topic, milliseconds, message), and the samples 100 ms apart."""
    chosen = SignalSettings(inputs=inputs, outputs=outputs, sample_period=0.1, **changes)
    sampler, samples = Sampler(chosen, pytest.fail), []
    for topic, time, message in sorted(events, key=lambda event: event[1]):
        samples += sampler.push(topic, message, (1000 + time) * MS)
    return sampler, [*samples, *sampler.finish()]


def series(topic, rows):
    return [(topic, 100 * step, SimpleNamespace(data=row)) for step, row in enumerate(rows)]


def test_angles_of_a_quaternion_are_continuous_whatever_its_sign():
    angles = np.outer(np.arange(60), [0.4, 0.02, -0.3])
    signs = np.random.default_rng(0).choice([-2, 1], (60, 1))
    parts = [
        SimpleNamespace(**dict(zip("xyzw", each, strict=True)))
        for each in signs * Rotation.from_euler("xyz", angles).as_quat()
    ]
    asked = [f"{name}(q.data)" for name in ("roll", "pitch", "yaw")]
    sampler, samples = run(["u.data"], asked, series("u", [0.0] * 60) + series("q", parts))
    assert sampler.output_names == asked
    np.testing.assert_allclose([each.outputs for each in samples], angles, atol=1e-9)


def test_slices_and_factors_from_other_topics():
    turns = np.outer(np.arange(40), [0.5, -0.9])
    events = series("u", [2.0] * 40) + series("y", list(turns % (2 * np.pi)))
    sampler, samples = run(["u.data * sin(y.data[:])"], ["unwrap(y.data[:])"], events)
    assert sampler.input_names == ["u.data * sin(y.data[0])", "u.data * sin(y.data[1])"]
    np.testing.assert_allclose([each.inputs for each in samples], 2 * np.sin(turns), atol=1e-9)
    np.testing.assert_allclose([each.outputs for each in samples], turns, atol=1e-9)
    assert not sampler.remarks()


def test_signals_that_wrap_or_are_never_finite_are_named():
    noise = np.random.default_rng(0).uniform(-3.1, 3.1, 200)
    rows = np.column_stack([(0.2 * np.arange(200) + np.pi) % (2 * np.pi) - np.pi, noise])
    events = series("u", [[1.0, 2.0, np.nan, np.nan]] * 200) + series("y", list(rows))
    assert run(["u.data[:]"], ["y.data[:]"], events)[0].remarks() == [
        "y.data[0] keeps wrapping; use unwrap(y.data[0])",
        "u.data[2] to u.data[3] are never finite; use u.data[0:2]",
    ]


@given(st.floats(0.5, 1e10), st.integers(0, 999))
def test_unwrap_undoes_wraps_of_any_period(period, seed):
    truth = period * np.random.default_rng(seed).uniform(-0.45, 0.45, 50).cumsum()
    (formula,) = parse(f"unwrap(y, {period!r})").bound({"y": [("y", 0)]})
    found = np.array([formula.value([value % period]) for value in truth])
    np.testing.assert_allclose(found - found[0], truth - truth[0], atol=1e-9 * period)


def test_a_comma_in_unwrap_may_belong_to_its_signal():
    assert parse("unwrap(x, deg)", is_column="x, deg".__eq__).number is None
    assert parse("unwrap(x, deg, 360)", is_column="x, deg".__eq__).number == 360
    assert parse("unwrap(dead_zone(x, 0.1))").number is None
    for period in ("0", "-1", "nan", "turn"):
        with pytest.raises(SignalError, match="unwrap"):
            parse(f"unwrap(x, {period})")


TURNS = 0.013 * np.arange(400)


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (TURNS % 1, "unwrap(y, 1)"),
        ((360 * TURNS + 180) % 360 - 180, "unwrap(y, 360)"),
        (np.round(200 * np.sin(9 * TURNS)) % 65536, "unwrap(y, 65536)"),
        ((np.arange(400) + 2**31 - 200) % 2**32 - 2**32 * (np.arange(400) >= 200), "4294967296"),
        (1440 * TURNS % 1440, "unwrap(y, P), with P near 14"),
        (np.arange(400) // 50 % 2, None),
        (np.arange(400) // 50 % 2 * 7 + 0.01 * np.sin(TURNS * 100), None),
        (np.random.default_rng(0).uniform(0, 1, 400), None),
        (np.sin(9 * TURNS), None),
    ],
)
def test_only_a_signal_that_wraps_gets_the_advice_with_its_period(values, advice):
    watch = WrapWatch("y", is_output=True)
    for value in values.tolist():
        watch.add(value)
    assert advice in watch.remark() if advice else not watch.remark()


def test_a_throttle_that_steps_to_full_and_ramps_down_does_not_wrap():
    watch = WrapWatch("u", is_output=False)
    for value in np.tile(np.r_[0, np.linspace(1, 0, 50)], 5).tolist():
        watch.add(value)
    assert not watch.remark()


def trajectory(stamp, points, names=("a",)):
    """Points are (milliseconds, position[, velocity[, acceleration]]); None leaves one out."""

    def point(time, *values):
        arrays = [
            np.full(len(names) * (each is not None), each, float)
            for each in (*values, None, None, None)
        ]
        duration = make("builtin_interfaces/Duration", *divmod(time * MS, 10**9))
        return make("trajectory_msgs/JointTrajectoryPoint", *arrays[:4], duration)

    start = header((1000 + stamp) * MS if stamp is not None else 0)
    return make(
        "trajectory_msgs/JointTrajectory", start, list(names), [point(*each) for each in points]
    )


RAMP = (0, trajectory(None, [(0, 0), (400, 4)]))


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([RAMP], [0, 1, 2, 3, 4, 4]),
        ([(0, trajectory(None, [(0, 0, 0), (400, 32, 0)]))], [0, 5, 16, 27, 32, 32]),
        ([(0, trajectory(None, [(0, 0, 0, 0), (400, 512, 0, 0)]))], [0, 53, 256, 459, 512, 512]),
        ([(0, trajectory(None, [(0, None, 10), (400, None, 10)]))], [0, 1, 2, 3, 4, 4]),
        ([RAMP, (200, trajectory(None, [(200, 0)]))], [0, 1, 2, 1, 0, 0]),
        ([RAMP, (200, trajectory(400, [(0, 6), (100, 7)]))], [0, 1, 2, 4, 6, 7]),
        ([RAMP, (200, trajectory(None, [(200, 9)], ["b"]))], [0, 1, 2, 2, 2, 2]),
        (
            [RAMP, (200, trajectory(-900, [(100, 9)])), (300, trajectory(None, []))],
            [0, 1, 2, 3, 4, 4],
        ),
    ],
    ids=["linear", "cubic", "quintic", "velocities", "replaced", "later", "left out", "refused"],
)
def test_a_trajectory_is_followed_as_its_controller_would(messages, expected):
    events = [("arm", *each) for each in messages] + series("y", [0.0] * 6)
    _, samples = run(["arm.positions[a]"], ["y.data"], events, input_timeout=0.1)
    np.testing.assert_allclose([each.inputs[0] for each in samples], expected, atol=1e-9)
    assert samples[3].ahead(1) == pytest.approx([expected[4]])


def test_a_slice_takes_a_trajectorys_joints_by_name():
    events = [("arm", 0, trajectory(None, [(0, 0), (400, 4)], ["b", "a"])), *series("y", [0.0] * 3)]
    sampler, samples = run(["arm.velocities[:]"], ["y.data"], events)
    assert sampler.input_names == ["arm.velocities[b]", "arm.velocities[a]"]
    assert samples[1].inputs == pytest.approx([10, 10])


def applied(text, values, missed=None):
    derived = Derived(SignalSettings(inputs=(text,), outputs=("/y.data",)))
    derived.bind([["/u.data"], ["/y.data"]])
    samples = (
        Sample(0, [value], [0.0], (missed or {}).get(time, 0)) for time, value in enumerate(values)
    )
    return [derived.apply(sample, 100 * MS).inputs[0] for sample in samples]


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=20), st.floats(0.01, 1))
def test_an_element_as_a_signal_does_what_the_robot_does(values, number):
    u = np.array(values)
    truths = {
        "dead_zone": dead_zone(u, number),
        "lower_limit": np.maximum(u, number),
        "upper_limit": np.minimum(u, number),
        "reverse_gain": np.where(u < 0, number * u, u),
        "rate_limit": limited(u, 0.1 * number),
        "threshold": u * (abs(u) > number),
    }
    for name, truth in truths.items():
        np.testing.assert_allclose(applied(f"{name}(/u.data,{number})", values), truth, atol=1e-12)


def test_a_rate_limit_goes_on_through_gaps_and_starts_anew_with_time():
    found = applied("rate_limit(/u.data, 1)", [0, 9, math.nan, 9, 9, 5], missed={4: 2, 5: None})
    np.testing.assert_allclose(found, [0, 0.1, math.nan, 0.2, 0.5, 5])


def test_a_rate_limit_takes_a_braking_limit():
    text = "rate_limit(/u.data, 1, 4)"
    np.testing.assert_allclose(applied(text, [0.6, 9, 0, -9, -9]), [0.6, 0.7, 0.3, -0.025, -0.125])
    assert str(parse(text)) == text
    assert (
        str(parse("rate_limit(dead_zone(/u.data, 1), 4)").arguments[0]) == "dead_zone(/u.data, 1)"
    )


def test_an_element_keeps_its_name_and_serves_each_joint():
    expression = parse('dead_zone( upper_limit(/a.b["x,y"], 2) ,1e-1)')
    assert str(expression) == 'dead_zone(upper_limit(/a.b["x,y"], 2), 0.1)'
    both = parse("rate_limit(/a.b[:], 1)").bound({"/a.b[:]": [("/a.b[0]", 0), ("/a.b[1]", 1)]})
    assert [each.value([3, -3]) for each in both] == [3, -3]
    assert [each.value([0, 0], elapsed=1) for each in both] == [2, -2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dead_zone(/a.x)", "takes a signal and a number"),
        ("dead_zone(/a.x, /a.y)", "takes a signal and a number"),
        ("dead_zone(, 1)", "takes a signal and a number"),
        ("lower_limit(/a.x, nan)", "takes a signal and a number"),
        ("rate_limit(/a.x, -1)", "must be above 0, not -1"),
        ("rate_limit(/a.x, 1, 0)", "must be above 0, not 0"),
        ("deadzone(/a.x, 1)", "dead_zone"),
    ],
)
def test_a_wrong_element_is_refused_with_its_cause(text, cause):
    with pytest.raises(SignalError, match=cause):
        parse(text)
