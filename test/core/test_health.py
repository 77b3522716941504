"""The check against a healthy reference, through the identifier."""

import numpy as np
import pytest
from support.faults import feed, job, servo, with_reference
from support.flights import steps, trained

from great_ros import GreatError, Identifier, Settings
from great_ros.core.health import monitor, yardstick
from great_ros.core.state.file import StateFile, snapshot
from great_ros.core.timing import Timing
from great_ros.plants.airplane import airplane

HEALTHY, FAULT, END = 1400, 1700, 2300
TODAY = slice(HEALTHY, None)


def watched(u, y, settings=None):
    """The identifier after today's samples, and whether any output differed meanwhile."""
    identifier = with_reference(u[:HEALTHY], y[:HEALTHY], settings)
    return identifier, feed(identifier, u[TODAY], y[TODAY])


def test_without_a_reference_there_is_no_health():
    identifier = trained(job(0, 100), servo(job(0, 100)))
    assert (identifier.health, identifier.basis_distance, identifier.monitor) == (None,) * 3


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("fault", ["load", "friction", "delay"])
def test_a_fault_is_found_in_its_own_output_with_its_time_and_its_cause(fault, independent):
    u = job(1, END, 2)
    healthy, struck = watched(u, servo(u, fault, FAULT), Settings(independent=independent))[
        0
    ].health
    assert (healthy.differs, healthy.since, healthy.cause) == (False, None, "")
    assert healthy.deviation < 1 < struck.deviation
    assert (struck.differs, struck.cause) == (True, fault)
    assert FAULT - 40 < struck.since < FAULT + 40
    assert min(healthy.judged, struck.judged) > 0.7


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_the_difference_is_in_the_outputs_units(unit):
    u = job(2, END)
    (health,) = watched(u, unit * (servo(u, "load", FAULT) + 50))[0].health
    assert health.difference == pytest.approx(0.02 * unit, rel=0.1)


@pytest.mark.parametrize("fault", ["", "gain"])
def test_an_integrating_output_may_be_anywhere(fault):
    u = job(3, END, repeats=False)
    speed = servo(u, fault, FAULT)
    y = 0.02 * speed.cumsum(axis=0)
    y[TODAY] += 100
    identifier, has_differed = watched(u, y)
    (health,) = identifier.health
    assert health.integrates
    assert has_differed == bool(fault)
    if fault:
        assert health.cause == "strength"
        assert health.difference == pytest.approx(0.02 * np.abs(speed[FAULT:]).mean() / 4, rel=0.2)


def test_a_finely_sampled_robot_is_judged_at_its_own_pace():
    u = np.interp(np.arange(10 * END) / 10, np.arange(END), job(4, END)[:, 0])[:, None]
    y = servo(u, "load", 10 * FAULT, lag=40)
    identifier = with_reference(u[: 10 * HEALTHY], y[: 10 * HEALTHY], Settings.paper())
    assert not feed(identifier, u[10 * HEALTHY : 10 * FAULT], y[10 * HEALTHY : 10 * FAULT])
    assert feed(identifier, u[10 * FAULT :], y[10 * FAULT :])
    assert identifier.monitor.yardstick.pace.stride > 3


def rest(u):
    u[FAULT:] = u[FAULT]
    y = servo(u)
    # The brakes come on, and the arm settles.
    y[FAULT + 100 :] -= 0.05
    return y


def stop(rows, is_speed):
    def trouble(u):
        applied = u.copy()
        applied[FAULT : FAULT + rows] = 0 if is_speed else u[FAULT]
        return servo(applied)

    return trouble


def coasting_stop(u):
    y = servo(u)
    y[FAULT:] = y[FAULT] * np.exp(-np.arange(END - FAULT) / 30)[:, None]
    return y


def spikes(u):
    y = servo(u)
    y[7::97], y[30::113] = 1e6, np.nan
    u[[500, FAULT]] = -1e4
    return y


TROUBLES = {
    "rest": rest,
    "brief e-stop": stop(10, False),
    "e-stop of a position": stop(300, False),
    "e-stop of a speed": stop(300, True),
    "coasting": coasting_stop,
    "spikes": spikes,
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_these_are_no_faults(trouble):
    u = job(5, END, 2)
    identifier, has_differed = watched(u, TROUBLES[trouble](u))
    assert not has_differed
    assert min(each.judged for each in identifier.health) > 0.2


def test_the_reason_is_given_while_nothing_is_judged():
    for trouble, reason in ((rest, monitor.RESTING), (stop(END, False), monitor.STOPPED)):
        u = job(5, END)
        assert watched(u, trouble(u))[0].health[0].not_judged == reason


def test_stopping_the_robot_on_an_alarm_does_not_withdraw_it():
    u = job(5, END)
    y = servo(u, "load", FAULT)
    y[FAULT + 170 :] = y[FAULT + 170]
    (health,) = watched(u, y)[0].health
    assert (health.differs, health.not_judged) == (True, monitor.STOPPED)


def test_an_alarm_from_a_long_coast_is_withdrawn_at_the_standstill():
    u = job(5, END)
    y = servo(u)
    # A limp arm swings out.
    age = np.arange(END - FAULT)[:, None]
    y[FAULT:] = y[FAULT] * np.cos(age / 12) * (age < 200)
    identifier, has_differed = watched(u, y)
    assert has_differed
    assert not identifier.health[0].differs


def test_a_dead_joint_is_found_where_the_joints_take_turns():
    steps = np.diff(job(8, 4000, 2), axis=0, prepend=0)
    moves = steps[: 42 * 47].reshape(42, 47, 2)
    u = np.hstack([moves * [1, 0], moves * [0, 1]]).reshape(-1, 2).cumsum(axis=0)[:3400]
    y = servo(u)
    y[2600:, 1] = y[2600, 1]
    identifier = with_reference(u[:2400], y[:2400])
    feed(identifier, u[2400:], y[2400:])
    assert [each.differs for each in identifier.health] == [False, True]


def test_a_long_delay_is_no_e_stop():
    u = steps(3, 2600, 30, 60)
    y = servo(u)
    y[FAULT:] = y[FAULT - 18 : -18].copy()
    assert watched(u, y)[0].health[0].differs


def test_gaps_raise_nothing_and_hide_no_fault():
    u = job(6, 3400)
    y = servo(u, "load", 2400)
    identifier = with_reference(u[:HEALTHY], y[:HEALTHY])
    for start in range(HEALTHY, 3400, 250):
        rows = slice(start, start + 220)
        assert feed(identifier, u[rows], y[rows]) == (start >= 2400)
        identifier.restart_history(30)
    assert 2400 <= identifier.health[0].since < 2520


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1e49, 1e300, np.inf, np.nan])
def test_a_wild_value_is_only_not_judged(value):
    u = np.hstack([job(7, END), np.zeros((END, 1))])
    y = servo(u[:, :1])
    u[FAULT : FAULT + 9], y[FAULT + 200 : FAULT + 209] = value, -value
    identifier, has_differed = watched(u, y)
    assert not has_differed
    assert identifier.health[0].deviation < 1.5


def test_a_reference_with_spikes_and_an_e_stop_still_shows_a_fault():
    u = job(7, END)
    applied = u.copy()
    applied[600:800] = u[600]
    y = servo(applied, "load", FAULT)
    y[7::97], y[30::113] = 1e6, np.nan
    assert watched(u, y)[0].health[0].differs


def test_one_dead_joint_is_a_fault_and_one_dead_sensor_hides_none():
    u = job(8, END, 3)
    y = servo(u)
    y[FAULT:, 1], y[:, 2] = y[FAULT, 1], np.nan
    health = watched(u, y, Settings(independent=True))[0].health
    assert [each.differs for each in health] == [False, True, False]
    assert health[2].not_judged


@pytest.mark.parametrize("independent", [False, True])
def test_unseen_motion_is_not_judged(independent):
    """The second joint repeats its job, but it bends with the first, which goes elsewhere."""
    u = job(9, END, 2)
    u[FAULT:, 0] += 2
    y = servo(u)
    y[:, 1] += 0.05 * np.cos(2 * y[:, 0])
    identifier, has_differed = watched(u, y, Settings(independent=independent))
    assert not has_differed
    assert [each.not_judged for each in identifier.health] == [monitor.UNSEEN] * 2
    assert identifier.health[1].judged < (FAULT - HEALTHY) / (END - HEALTHY)


def test_another_beat_between_the_topics_is_no_delay():
    """Today each command comes 0.6 samples earlier within its sample than in the reference."""
    u, identifier = job(10, END), Identifier(1, 1)
    early = 0.4 * u + 0.6 * np.vstack([u[1:], u[-1:]])
    feed(identifier, u[:HEALTHY], servo(u)[:HEALTHY])
    identifier.set_reference()
    for sample in zip(u[TODAY], servo(early)[TODAY], strict=True):
        identifier.update(*sample, [Timing(phase=-0.6), Timing()])
    assert not identifier.health[0].differs
    assert identifier.health[0].judged > 0.5


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_a_slight_drift_of_the_clocks_is_no_delay(channels):
    u = job(10, END, channels)
    y = servo(u)
    y[TODAY] += np.linspace(0.1, 0.2, END - HEALTHY)[:, None] * np.gradient(y, axis=0)[TODAY]
    assert not watched(u, y)[1]


def test_a_load_is_told_from_friction_where_the_angle_keeps_its_sign():
    u = job(10, END) + 2
    assert watched(u, servo(u, "load", FAULT))[0].health[0].cause == "load"


def test_a_long_alarm_keeps_its_size():
    u = job(10, 3200)
    y = servo(u, "load", FAULT)
    assert watched(u, y)[0].health[0].difference == pytest.approx(0.02, rel=0.1)


def test_an_alarm_outlasts_a_rest_and_a_reset_and_ends_once_the_robot_is_as_before():
    u = job(11, 3400)
    identifier, _ = watched(u[:END], servo(u, "load", FAULT)[:END])
    since = identifier.health[0].since
    identifier.reset()
    assert identifier.health[0].since == since - END
    feed(identifier, u[[END] * 900], servo(u)[[END] * 900])
    feed(identifier, u[END : END + 300], servo(u)[END : END + 300])
    assert identifier.health[0].differs
    feed(identifier, u[END + 300 :], servo(u)[END + 300 :])
    assert (identifier.health[0].differs, identifier.health[0].cause) == (False, "")


def test_a_new_reference_has_only_the_robot_as_it_is_now():
    u = job(12, 4200)
    y = servo(u, "load", FAULT)
    identifier, _ = watched(u[:1950], y[:1950])
    with pytest.raises(GreatError, match="too short"):
        identifier.set_reference()
    assert identifier.health[0].differs
    feed(identifier, u[1950:3200], y[1950:3200])
    identifier.set_reference()
    assert not feed(identifier, u[3200:3700], y[3200:3700])
    identifier.set_reference()
    assert len(identifier.monitor.reference.rows) < 3700 - FAULT + 40
    assert feed(identifier, u[3700:], servo(u)[3700:])


@pytest.mark.parametrize(
    ("samples", "make", "reason"),
    [
        (0, servo, yardstick.TOO_SHORT),
        (3, servo, yardstick.TOO_SHORT),
        (250, servo, yardstick.TOO_SHORT),
        (1500, lambda u: np.random.default_rng(0).normal(size=u.shape), "too"),
    ],
)
def test_a_useless_reference_is_refused(samples, make, reason):
    u, identifier = job(13, 1500), Identifier(1, 1)
    feed(identifier, u[:samples], make(u)[:samples])
    with pytest.raises(GreatError, match=reason):
        identifier.set_reference()
    assert identifier.health is None


def test_a_reference_changes_no_prediction_and_its_memory_is_bounded():
    u = job(14, 4000)
    y = servo(u)
    identifier, sizes = with_reference(u[:HEALTHY], y[:HEALTHY]), []
    for rows in (slice(HEALTHY, 2700), slice(2700, None)):
        feed(identifier, u[rows], y[rows])
        sizes.append(snapshot(identifier).entries["health.checkpoint.values"].nbytes)
    assert sizes[1] == pytest.approx(sizes[0], abs=500)
    np.testing.assert_array_equal(identifier.forecast().outputs, trained(u, y).forecast().outputs)


@pytest.mark.parametrize("stop", [HEALTHY, FAULT + 63, FAULT + 407])
def test_a_loaded_identifier_goes_on_with_its_reference(tmp_path, stop):
    u = job(15, END, 2)
    y = servo(u, "load", FAULT)
    saved, _ = watched(u[:stop], y[:stop], Settings(independent=True))
    saved.save(tmp_path / "state")
    loaded = Identifier.load(tmp_path / "state")
    assert loaded.health == saved.health
    for each in (saved, loaded):
        feed(each, u[stop:], y[stop:])
    assert loaded.health == saved.health
    assert loaded.health[1].differs
    assert loaded.basis_distance == saved.basis_distance


def test_an_alarm_outlasts_a_release_with_other_internals(tmp_path):
    u = job(16, END)
    saved, _ = watched(u, servo(u, "load", FAULT))
    state = snapshot(saved)
    del state.entries["health.checkpoint.layout"]
    StateFile.write(tmp_path / "state", state)
    before, after = saved.health[0], Identifier.load(tmp_path / "state").health[0]
    assert vars(after) == vars(before) | {"not_judged": monitor.STARTING}
    assert after.differs


@pytest.mark.parametrize("fault_step", [-1, 600])
def test_the_airplanes_fault_moves_the_basis_beyond_the_radii(fault_step):
    """The airplane keeps its speed here, since a drift is a change too."""
    u = np.random.default_rng(0).normal(size=(1000, 1))
    y = airplane(steps=10**9, fault_step=fault_step).run(u)
    identifier = with_reference(u[:500], y[:500])
    assert identifier.basis_distance.distance < 1e-6
    feed(identifier, u[500:], y[500:])
    assert not any(each.integrates for each in identifier.health)
    found = identifier.basis_distance
    assert (found.distance > found.radius + found.reference_radius) == (fault_step > 0)
