import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support.flights import draws, lag, steps, stopped_robot, trained, white

from great_ros import GreatError, Identifier, Model, Settings
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.model.pace import period_advice
from great_ros.excitation.waveforms import commands
from great_ros.plants.airplane import airplane


def fitted(u, y, noise=0.01):
    return fit_model(Dataset.whole(u, y + noise * white(3, *y.shape)))


def holds(estimate, value, slack):
    return estimate.low <= value <= estimate.high and estimate.high - estimate.low < 2 * slack


def step_response(model, count=200):
    return np.array(signal.dstep(model.state_space(), n=count)[1])


def static_gain(model):
    system = model.state_space()
    return system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D


@pytest.fixture(scope="module")
def motor():
    u = 1500 + 200 * steps(0, 1200)
    y = 40 + lag(u - 1500, 8, 3) / 50 + 0.02 * white(0, 1200)
    return u, y, trained(u, y).model()


def test_the_figures_of_a_lag(motor):
    response = motor[2].response(0, 0)
    assert response.kind == "first order"
    assert holds(response.gain, 0.02, 2e-4)
    assert holds(response.time_constant, 8, 0.2)
    assert holds(response.dead_time, 3, 0.2)
    assert response.frequency is response.damping is None
    assert response.in_seconds(0.02).dead_time.value == pytest.approx(0.06, abs=0.002)


def test_the_state_space_is_small_and_in_the_users_units(motor):
    u, y, model = motor
    system, (inputs, outputs) = model.state_space(0.02), model.operating_point
    assert (system.dt, len(system.A) <= 5) == (0.02, True)
    assert outputs[0] == pytest.approx(40 + (inputs[0] - 1500) / 50, abs=0.02)
    assert abs(outputs + signal.dlsim(system, u - inputs)[1] - y)[100:].max() < 0.1
    assert abs(model.simulate(u[:700], y[:700], u[700:]) - y[700:]).max() < 0.1
    from_rest = model.simulate([inputs], [outputs], np.tile(inputs + 1, (200, 1)))
    np.testing.assert_allclose(from_rest - outputs, step_response(model)[0], atol=1e-9)


def test_the_documented_line_converts_to_python_control(motor):
    control = pytest.importorskip("control")
    page = (Path(__file__).parents[2] / "docs/model.md").read_text("utf-8")
    (line,) = (each for each in page.splitlines() if "control.ss(" in each)
    names = {"control": control, "system": motor[2].state_space(0.02)}
    exec(line, names)
    assert (names["plant"].dt, names["plant"].dcgain()) == (0.02, pytest.approx(0.02, rel=0.01))


def test_a_model_is_a_frozen_value_and_none_until_ready(motor):
    model = motor[2]
    assert Identifier(1, 1).model() is None
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.samples = 0
    model.state_space().A[:] = 0
    assert model.state_space().A.any()
    for call, cause in (
        (lambda: model.response(0, 1), "output must be from 0 to 0, not 1"),
        (lambda: model.state_space(0), "period must be above 0"),
        (lambda: model.simulate([], [], [1]), "past_u must have a row"),
        (lambda: model.simulate([1], [np.nan], [1]), "past_y must be finite"),
    ):
        with pytest.raises(GreatError, match=cause):
            call()


def test_an_oscillator_and_an_integrator_fitted_together():
    u = np.hstack([steps(seed, 1500) for seed in range(3)])
    swing = signal.cont2discrete(([2 * 0.3**2], [1, 2 * 0.25 * 0.3, 0.3**2]), 1)
    first = signal.lfilter(swing[0][0], swing[1], u[:, 0]) - lag(u[:, 1], 5, 22)
    model = fitted(u, np.column_stack([first, 0.1 * lag(u[:, 1], 4, 6).cumsum()]))
    kinds = [[model.response(index, output).kind for output in (0, 1)] for index in range(3)]
    assert kinds == [
        ["second order", "no effect"],
        ["first order", "integrating"],
        ["no effect"] * 2,
    ]
    assert holds(model.response(0, 0).frequency, 0.3 / (2 * np.pi), 1e-3)
    assert holds(model.response(0, 0).damping, 0.25, 0.01)
    assert holds(model.response(1, 0).dead_time, 22, 0.2)
    # A running sum is about half a sample ahead of an integral.
    assert holds(model.response(1, 1).dead_time, 5.54, 0.2)
    assert model.response(1, 1).in_seconds(0.1).gain.value == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("dead_time", [0, 4])
@pytest.mark.parametrize("dither", [0.3, 0])
def test_closed_loop_needs_a_dither_and_is_then_unbiased(dead_time, dither):
    u, state, pole = dither * white(0, 4000), 0.0, np.exp(-1 / 6)
    y = signal.lfilter([0.05], [1, -0.8], white(1, 4000), axis=0)
    for t in range(4000):
        y[t] += state
        u[t] -= 0.8 * y[t]
        state = pole * state + (1 - pole) * 2 * (u[t - dead_time, 0] if t >= dead_time else 0)
    model = fitted(u, y, 0)
    if dither:
        assert holds(model.response(0, 0).gain, 2, 0.3)
        truth = 2 * lag(np.ones((200, 1)), 6, dead_time)
        assert abs(step_response(model)[0] - truth).max() < 0.1
    else:
        assert "follows from the outputs" in model.response(0, 0).reason


def test_what_the_data_cannot_tell_is_unknown():
    u, sine = steps(0, 1000), np.sin(0.1 * np.arange(1000))[:, None]
    for inputs, outputs, reason in (
        (np.ones((1000, 1)), lag(u, 5), "does not move"),
        (np.hstack([u, 2 * u]), lag(u, 5), "moves together"),
        (sine[200:], lag(sine, 5, 3)[200:], "it has one frequency"),
        (u[:400], lag(u, 5, 100)[:400], "later than the 100 samples"),
    ):
        response = fitted(inputs, outputs).response(0, 0)
        assert (response.kind, response.gain) == ("unknown", None), reason
        assert reason in response.reason


def test_an_output_of_pure_noise_does_not_blur_the_state_space():
    u = steps(0, 600)
    model = fitted(u, lag(u, 6, 2) * [1, -3, 0], noise=0.003)
    np.testing.assert_allclose(static_gain(model).ravel(), [1, -3, 0], atol=0.01)


def test_a_sweep_identifies_the_plant():
    u = np.sin(2 * np.pi * np.cumsum(0.002 * 60 ** np.linspace(0, 1, 4000)))[:, None]
    response = fitted(u, 3 * lag(u, 80, 8)).response(0, 0)
    assert holds(response.gain, 3, 0.05)
    assert holds(response.time_constant, 80, 2)


def test_it_uses_all_that_is_consistent():
    u = steps(0, 6000)
    assert fitted(u, lag(u, 6, 2)).samples == 6000


@pytest.mark.parametrize(("age", "factor"), [(250, 2), (1500, 1.15), (2500, 0.7)])
def test_it_starts_anew_after_a_change(age, factor):
    u = steps(0, 4000)
    model = fitted(u, lag(u * np.where(np.arange(4000) < 4000 - age, 1, factor)[:, None], 6, 2))
    assert model.response(0, 0).gain.value == pytest.approx(factor, rel=0.02)
    assert 0.4 * age < model.samples <= age


def arm_run(dead_time=3.1, late_at=None):
    """A joint with a lag of 7.5 samples and hardly any noise, in the shipped run for an arm.

    From the row `late_at` on, twelve commands come half a sample late.
    """
    moves = {"amplitudes": (0.1,), "rate_limits": (0.5,), "time_scale": 0.4}
    signals = {"inputs": ("a.data",), "outputs": ("b.data",)}
    run = ExcitationSettings(**signals, duration=30.0, command_rate=50.0, **moves)
    u = np.vstack([commands(run, [0]), np.zeros((25, 1))])
    # The joint is simulated in five steps per sample.
    times = np.arange(5 * len(u)) / 5
    late = 0 if late_at is None else 0.5 * ((late_at <= times) & (times < late_at + 12))
    setpoints = np.interp(times - dead_time - late, np.arange(len(u)), u[:, 0])
    pole = np.exp(-0.2 / 7.5)
    y = signal.lfilter([0, 1 - pole], [1, -pole], setpoints)[::5, None]
    return Dataset.whole(u, y + 5e-5 * white(0, *y.shape))


@pytest.mark.parametrize("dead_time", [2.7, 3.1, 3.5])
def test_very_clean_data_gives_the_simplest_form_that_responds_alike(dead_time):
    found = fit_model(arm_run(dead_time)).response(0, 0)
    assert found.kind == "first order"
    assert found.time_constant.value == pytest.approx(7.5, rel=0.02)


@pytest.mark.parametrize("late_at", [1430, 1460])
def test_a_late_command_at_the_end_is_no_change_of_the_plant(late_at):
    model = fit_model(arm_run(late_at=late_at))
    assert model.samples > 1500
    assert model.response(0, 0).gain.value == pytest.approx(1, rel=0.01)


@draws(6)
@given(st.sampled_from([0.02, 0.1]), st.integers(0, 9999))
def test_late_commands_do_not_blur_the_dead_time(share, seed):
    """That share of the commands is recorded late, by two samples on average."""
    run, random = arm_run(), np.random.default_rng(seed)
    rows = np.arange(len(run))
    late = random.exponential(2, len(run)) * (random.random(len(run)) < share)
    recorded = np.interp(rows - late, rows, run.inputs[:, 0])[:, None]
    found = fit_model(Dataset.whole(recorded, run.outputs)).response(0, 0)
    assert found.gain.value == pytest.approx(1, rel=0.02)
    assert found.dead_time.high - found.dead_time.value < 3
    # The model takes a ramp for a staircase, which is half a sample late.
    delay = found.time_constant.value + found.dead_time.value + 0.5
    assert delay == pytest.approx(7.5 + 3.1, abs=1)


def test_it_follows_drift():
    u = steps(0, 8000)
    model = fitted(u, lag(u * np.linspace(1, 2, 8000)[:, None], 6, 2))
    assert model.response(0, 0).gain.value == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("trouble", ["rest", "spikes", "gaps", "stop"])
def test_it_is_not_spoiled(trouble):
    u = steps(0, 20_000 if trouble == "rest" else 1300)
    u[1300:] = 0
    y = lag(u, 6) + 0.005 * white(0, len(u))
    if trouble == "spikes":
        y[100::170], y[150::170] = 1e6, np.nan
    if trouble == "stop":
        u, y = (each[:890] for each in stopped_robot())
    identifier = Identifier(1, 1)
    for t in range(len(u)):
        if trouble == "gaps" and t % 200 >= 180:
            identifier.restart_history(None if t % 400 > 200 else 1)
        else:
            identifier.update(u[t], y[t])
    model = identifier.model()
    assert model.response(0, 0).gain.value == pytest.approx(1, rel=0.01)
    assert model.response(0, 0).time_constant.value == pytest.approx(6, rel=0.02)
    assert static_gain(model) == pytest.approx(1, rel=0.02)


@draws(3)
@given(st.integers(0, 9999))
def test_the_poles_and_the_figures_of_an_oscillation_behind_an_actuator(seed):
    """That is the airplane at one speed. benchmarks/poles.py has it noisy and changing."""
    plant = airplane(seed, noise=0.002, steps=10**9, fault_step=0)
    (dynamics, actuation, _), u = plant.matrices(0), 3 * steps(seed, 400, 1, 5)
    model, true_poles = fitted(u, plant.run(u), 0), np.linalg.eigvals(dynamics)
    gains = np.linalg.solve(np.eye(3) - dynamics, actuation)[:, 0]
    frequency = abs(max(np.log(true_poles), key=np.imag)) / 2 / np.pi
    for output, gain in enumerate(gains):
        assert model.response(0, output).gain.value == pytest.approx(gain, rel=0.05)
        assert model.response(0, output).frequency.value == pytest.approx(frequency, rel=0.05)
    poles = np.linalg.eigvals(model.state_space().A)
    assert max(abs(poles - each).min() for each in true_poles) < 0.05


@pytest.mark.parametrize(
    ("time_constant", "output_interval", "advice"),
    [
        (8, 0.01, ""),
        (70, 0.01, "try sample_period 0.1"),
        (0.01, 0.001, "try sample_period 0.002"),
        (0.01, 0.005, "try sample_period 0.005"),
        (0.01, 0.01, ""),
    ],
)
def test_advice_on_the_period(time_constant, output_interval, advice):
    u = steps(0, 4000, 20, 200)
    data = Dataset.whole(u, lag(u, time_constant) + 0.01 * white(0, 4000))
    for model in (None, fit_model(data)):
        found = period_advice([data], model, 5, 0.01, output_interval)
        assert (found.endswith(advice), bool(found)) == (True, bool(advice))


@draws(6)
@given(st.integers(0, 9999), st.floats(50, 300), st.integers(3, 300))
def test_following_the_advice_keeps_the_figures_and_never_reverses_it(seed, time_constant, hold):
    u = steps(seed, 4000, hold, 2 * hold)
    y = lag(u, time_constant, 10) + 0.001 * white(seed, 4000)
    advice = period_advice([Dataset.whole(u, y)], None, 5, 1, 1)
    factor = int(advice.split()[-1]) if advice else 1
    data = Dataset.whole(u[::factor], y[::factor])
    model = fit_model(data)
    assert model.response(0, 0).gain.value == pytest.approx(1, rel=0.15)
    assert "within a sample" not in period_advice([data], model, 5, factor, 1)


def hostile(seed):
    """Short, constant, repeated, vast or tiny signals with gaps, tied to each other or not."""
    random = np.random.default_rng(seed)
    count, n_inputs = random.choice([30, 35, 60, 300]), random.integers(1, 3)
    sizes = 10 ** (random.uniform(-20, 20, (count, 3)) * (seed % 3 == 0)) * random.integers(0, 3, 3)
    holds = random.integers(1, random.choice([2, 15, count]), count)
    data = np.repeat(random.normal(size=(count, 3)) * sizes, holds, 0)[:count]
    tied = (data[:, 2], data[:, 0], data[:, 0].cumsum(), 1.05 ** np.arange(count))
    data[:, 2] = tied[random.integers(4)] + random.choice([0, 1e9])
    data[random.random(data.shape) < random.choice([0, 0.005, 0.1])] = np.nan
    return data[:, :n_inputs], data[:, n_inputs:]


@draws(20)
@given(st.integers(0, 99_999), st.sampled_from([Settings(), Settings.paper(window=60, order=1)]))
def test_no_data_makes_the_model_raise(tmp_path_factory, seed, chosen):
    u, y = hostile(seed)
    (data,) = trained(u, y, chosen).stretch()
    assert fit_model(data.between(0, 28)) is None
    if model := fit_model(data):
        # Saving refuses any figure that is not finite.
        model.save(path := tmp_path_factory.mktemp("model") / "model.json")
        assert Model.load(path).samples == model.samples
