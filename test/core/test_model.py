import dataclasses
import json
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


def test_a_file_gives_the_same_model(motor, tmp_path):
    u, y, model = motor
    model.save(path := tmp_path / "model.json")
    loaded = Model.load(path)
    assert (loaded.response(0, 0), loaded.span) == (model.response(0, 0), model.span)
    np.testing.assert_array_equal(*(each.simulate(u, y, u[:50]) for each in (loaded, model)))
    document = json.loads(path.read_text())
    for change, cause in (
        ({"version": 3}, "version 3; this release reads"),
        (
            {"state_space": document["state_space"] | {"B": [[1, 2]]}},
            "state_space.B must have shape",
        ),
        ({"operating_point": {}}, "it lacks 'inputs'"),
        ({"signals": " " * 2**26}, "the limit of 64 MiB"),
        ({"responses": []}, "does not fit 1 inputs"),
    ):
        path.write_text(json.dumps(document | change))
        with pytest.raises(GreatError, match=cause):
            Model.load(path)


def test_a_file_of_version_1_opens_whole(tmp_path):
    path = Path(__file__).parent / "fixtures/model_version_1.json"
    document, model = json.loads(path.read_text()), Model.load(path)
    run = json.loads(path.with_name("model_version_1_run.json").read_text())
    assert document["version"] == 1
    simulated = model.simulate(run["past_u"], run["past_y"], run["future_u"])
    np.testing.assert_allclose(simulated, run["outputs"], rtol=1e-9)
    model.save(tmp_path / "again.json")
    newer = {"fit": None, "nonlinearities": {}, "feedforward": None, "feedback": None}
    responses = [[each | newer for each in row] for row in document["responses"]]
    added = {"version": 2, "span": None, "responses": responses}
    added["nonlinear_part"] = {"shared": [], "correcting": []}
    assert json.loads((tmp_path / "again.json").read_text()) == document | added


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
    assert holds(model.response(1, 1).dead_time, 6, 1)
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


def test_a_plant_of_no_simple_form_is_shown_as_rough_and_still_simulates_well():
    u, modes = white(0, 1000), ([1, -1.9 * np.cos(angle), 0.9] for angle in (0.5, 1.2, 2.0))
    y = sum(signal.lfilter([0, 1], each, u, axis=0) for each in modes)
    model = fitted(u, y)
    assert 0 < model.response(0, 0).fit < 0.7
    assert abs(model.simulate(u[:500], y[:500], u[500:]) - y[500:]).max() < 0.05 * y.std()


def test_an_output_of_pure_noise_does_not_blur_the_state_space():
    u = steps(0, 600)
    model = fitted(u, lag(u, 6, 2) * [1, -3, 0], noise=0.003)
    np.testing.assert_allclose(static_gain(model).ravel(), [1, -3, 0], atol=0.01)


def test_a_sweep_identifies_the_plant():
    u = np.sin(2 * np.pi * np.cumsum(0.002 * 60 ** np.linspace(0, 1, 4000)))[:, None]
    response = fitted(u, 3 * lag(u, 80, 8)).response(0, 0)
    assert holds(response.gain, 3, 0.05)
    assert holds(response.time_constant, 80, 2)


def test_an_unstable_plant_stays_unstable_and_a_stable_one_stable(motor):
    u, y = 0.3 * white(0, 1500), np.zeros((1500, 1))
    for t in range(1499):
        u[t] -= 0.5 * y[t]
        y[t + 1] = 1.05 * y[t] + 0.5 * u[t] + 0.005 * np.sin(t * t)
    assert abs(np.linalg.eigvals(fitted(u, y, 0).state_space().A)).max() == pytest.approx(
        1.05, abs=0.01
    )
    assert abs(np.linalg.eigvals(motor[2].state_space().A)).max() < 1


def test_it_uses_all_that_is_consistent():
    u = steps(0, 12_000)
    assert fitted(u, lag(u, 6, 2)).samples == 12_000


@pytest.mark.parametrize(("age", "factor"), [(250, 2), (1500, 1.15), (5000, 0.7)])
def test_it_starts_anew_after_a_change(age, factor):
    u = steps(0, 8000)
    model = fitted(u, lag(u * np.where(np.arange(8000) < 8000 - age, 1, factor)[:, None], 6, 2))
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


@pytest.mark.parametrize("dead_time", [2.7, 2.9, 3.1, 3.3, 3.5])
def test_very_clean_data_gives_the_simplest_form_that_responds_alike(dead_time):
    found = fit_model(arm_run(dead_time)).response(0, 0)
    assert found.kind == "first order"
    assert found.time_constant.value == pytest.approx(7.5, rel=0.02)


@pytest.mark.parametrize("late_at", [1430, 1445, 1460])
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


FLIGHTS = [(400, -1), (1000, -1), (900, 600)]


def airplane_errors(seed, stop, fault_step, **noise):
    """The largest distance from a true pole to the model's, and the ratio of the gains."""
    u = white(seed, stop)
    model = trained(u, airplane(seed, fault_step=fault_step, **noise).run(u)).model()
    dynamics, actuation, _ = airplane(fault_step=fault_step).matrices(sum(model.span) // 2)
    poles = np.linalg.eigvals(model.state_space().A)
    true_gain = np.linalg.solve(np.eye(3) - dynamics, actuation)[1]
    distance = max(abs(poles - each).min() for each in np.linalg.eigvals(dynamics))
    return distance, (static_gain(model)[1] / true_gain).item()


@draws(1)
@given(st.integers(0, 9999))
def test_the_airplanes_poles_and_gain(first_seed):
    """Only some 150 samples are of one speed, so a single flight fixes the small gain to 17%."""
    flights = enumerate(7 * FLIGHTS, first_seed)
    distances, ratios = np.transpose([airplane_errors(seed, *flight) for seed, flight in flights])
    assert np.quantile(distances, 2 / 3) < 0.1
    assert np.median(ratios) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("flight", FLIGHTS)
@draws(2)
@given(st.integers(0, 9999))
def test_every_flight_with_little_noise_gives_the_airplanes_poles(flight, seed):
    assert airplane_errors(seed, *flight, noise=0.003)[0] < 0.1


@draws(1)
@given(st.integers(0, 9999))
def test_the_figures_of_an_oscillation_behind_an_actuator(first_seed):
    """One flight in eight does not tell the actuator from a dead time, so the median counts."""
    dynamics, actuation, _ = airplane(steps=10**9, fault_step=0).matrices(0)
    gains = np.linalg.solve(np.eye(3) - dynamics, actuation)[:, 0]
    frequency = abs(max(np.log(np.linalg.eigvals(dynamics)), key=np.imag)) / 2 / np.pi
    models = []
    for seed in range(first_seed, first_seed + 9):
        plant, u = airplane(seed, noise=0.02, steps=10**9, fault_step=0), 3 * steps(seed, 400, 1, 5)
        models.append(fitted(u, plant.run(u), 0))

    def median(output, figure, part="value"):
        estimates = [getattr(model.response(0, output), figure) for model in models]
        return np.median([getattr(each, part, np.inf) for each in estimates])

    for output, gain in enumerate(gains):
        assert median(output, "gain") == pytest.approx(gain, rel=0.1)
        assert median(output, "frequency") == pytest.approx(frequency, rel=0.1)
        assert median(output, "dead_time", "high") < 2
    assert np.median([len(model.state_space().A) for model in models]) < 6


@draws(2)
@given(st.integers(0, 9999))
def test_the_short_period_of_an_aircraft_from_jsbsim(seed):
    pytest.importorskip("jsbsim")
    aircraft = pytest.importorskip("benchmarks.aircraft")
    for _, _, frequency, true_frequency, damping, true_damping in aircraft.identify(seed):
        assert frequency == pytest.approx(true_frequency, rel=0.03)
        assert damping == pytest.approx(true_damping, rel=0.1)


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


@draws(8)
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


@draws(40)
@given(st.integers(0, 99_999), st.sampled_from([Settings(), Settings.paper(window=60, order=1)]))
def test_no_data_makes_the_model_raise(tmp_path_factory, seed, chosen):
    u, y = hostile(seed)
    (data,) = trained(u, y, chosen).stretch()
    assert fit_model(data.between(0, 28)) is None
    if model := fit_model(data):
        # Saving refuses any figure that is not finite.
        model.save(path := tmp_path_factory.mktemp("model") / "model.json")
        assert Model.load(path).samples == model.samples
