import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flights import trained, white

from great_ros import Identifier, Settings
from great_ros.core import geometry
from great_ros.core.theorem import Theorem, window_noise, worst_window_noise
from great_ros.core.tracking import descent
from great_ros.core.tracking.certificate import Certifier, bound_after_the_fact
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.commands import COMMANDS
from great_ros.plants.geodesic import geodesic, random_direction, signal_bounds
from great_ros.plants.linear import random_plant

PAPER = Theorem(8.49, 11.28, delta=0.06, drift_bound=5e-5, tube_radius=0.1, iterations=10)
seeds = st.integers(0, 10_000)


def spoiled(seed, worst, **shape):
    """A geodesic whose noise, if worst, tilts the weakest direction away from the motion."""
    bases, samples = geodesic(seed, **shape)
    if worst:
        for time, basis in enumerate(bases):
            inside = basis.T @ samples[time]
            away = geometry.project_out(basis, bases[0] - bases[-1] + 1e-12)[:, 0]
            away = geometry.project_out(basis, away / np.linalg.norm(away))
            samples[time] = basis @ inside + shape["noise"] * np.sign(
                inside[0]
            ) * away / np.linalg.norm(away)
    return bases, samples


def certificates(bases, samples, chosen, length, seed=0, offset=0.09):
    tracker = Tracker(Window(samples.shape[1], length, forgetting=chosen.forgetting), chosen)
    certifier, start = Certifier(tracker), bases[length - 1]
    for time, sample in enumerate(samples):
        tracker.window.add(sample, time)
        if time == length - 1:
            tracker.basis = geometry.exponential_map(
                start, offset * random_direction(start, np.random.default_rng(seed))
            )
        elif time >= length:
            tracker.descend()
            certifier.follow(time)
            yield (
                certifier,
                certifier.certify(time),
                geometry.chordal_distance(tracker.basis, bases[time]),
            )


def test_the_papers_step_sizes():
    assert PAPER.fastest_step == pytest.approx(1.11e-3, abs=5e-6)
    assert PAPER.tightest_step == pytest.approx(4.20e-5, rel=0.03)
    assert PAPER.with_step(PAPER.fastest_step).violation is None
    assert "step_size" in PAPER.with_step(2.01 * PAPER.fastest_step).violation


def test_tube_and_assumption_are_the_papers_formulas():
    theorem = PAPER.with_step(5.78e-4)
    rate, drift = 1 - 4 * 0.99 * theorem.decay, (0.2 - 5e-5) * 5e-5
    squared = rate**30 * 0.1**2 + (1 - rate**30) * (
        theorem.bias / (1 - rate) + rate**10 * drift / (1 - rate**10)
    )
    assert theorem.tube(0.1, 3) == pytest.approx(squared**0.5)
    assert theorem.allowed_bias == pytest.approx((1 - rate) * (0.01 - drift / (1 - rate**10)))


@given(seeds, st.booleans(), st.floats(0, 1e-3), st.floats(0, 0.1))
def test_lemmas_two_and_three(seed, worst, drift, noise):
    bases, samples = spoiled(seed, worst, samples=40, drift=drift, noise=noise)
    truth, data = bases[-1], samples.T
    delta = window_noise(np.linalg.norm(samples, axis=1), np.arange(39.0, -1, -1), noise, drift)
    assert np.linalg.norm(geometry.project_out(truth, data)) <= delta + 1e-12
    values = np.linalg.svd(truth.T @ data, compute_uv=False)
    assert delta <= worst_window_noise(40, values[0], noise, drift) + 1e-12

    theorem = Theorem(values[-1], values[0], delta, drift, 0.3, 1)
    theorem = theorem.with_step(theorem.fastest_step)
    point = geometry.exponential_map(
        truth, 0.3 * random_direction(truth, np.random.default_rng(seed))
    )
    moved = descent.constant_step(point, data @ data.T, theorem.step_size)
    before, after = (geometry.chordal_distance(each, truth) ** 2 for each in (point, moved))
    slope = np.linalg.norm(geometry.gradient(point, truth @ truth.T)) ** 2
    assert after <= before - theorem.decay * slope + theorem.bias + 1e-12


@settings(max_examples=60)
@given(
    seeds,
    st.booleans(),
    st.sampled_from([(2, 1), (5, 3), (8, 2)]),
    st.sampled_from([0, 1e-6, 1e-4, 1e-3]),
    st.sampled_from([0, 1e-4, 1e-2]),
    st.sampled_from(
        [
            {},
            {"descent": "preconditioned"},
            {"forgetting": 0.9},
            {"step_size": 1e-3},
            {"step_size": 1e-3, "signal_min": 3.0, "signal_max": 10.0},
        ]
    ),
)
def test_no_certified_radius_is_below_the_true_distance(seed, worst, shape, drift, noise, rule):
    bases, samples = spoiled(
        seed, worst, samples=80, rows=shape[0], dimension=shape[1], drift=drift, noise=noise
    )
    chosen = Settings.paper(noise_bound=noise, drift_bound=drift, **rule)
    for certifier, certificate, distance in certificates(bases, samples, chosen, 40, seed):
        assert distance <= certifier.tube
        if certificate.radius is None:
            assert "the signal runs from" in certificate.reason
        else:
            assert distance <= certificate.radius


def test_the_bound_after_the_fact_can_be_reached():
    truth, tilted = np.array([[1.0], [0.0]]), geometry.orthonormalize(np.array([[1.0], [0.1]]))
    bound = bound_after_the_fact(tilted, np.array([[1.0], [0.1]]), delta=0.1)
    assert bound == pytest.approx(geometry.chordal_distance(truth, tilted))


def test_the_geodesic_study_ends_five_times_tighter_than_the_theorem():
    constants = {
        "noise_bound": 1e-3,
        "drift_bound": 5e-5,
    }
    constants["signal_min"], constants["signal_max"] = signal_bounds(*geodesic(0), window=100)
    chosen = Settings.paper(step_size=PAPER.fastest_step, iterations=10, **constants)
    *_, (certifier, certificate, distance) = certificates(*geodesic(0), chosen, 100)
    assert not certifier.tube_failure
    assert distance <= certificate.radius <= PAPER.with_step(PAPER.tightest_step).ultimate_bound / 5


@given(seeds, st.booleans(), st.sampled_from([1, 0.98]))
@settings(max_examples=12)
def test_certificate_holds_with_scaling_gaps_spikes_and_rest(seed, shifted, forgetting):
    u = white(seed, 500)
    u[300:400] = 0
    plant = random_plant(seed, 2, 1, 2, drift=0 if shifted else 1e-6)
    y = plant.run(u) + 50 * shifted + np.random.default_rng(seed).uniform(-1e-4, 1e-4, (500, 2))
    y[220] = 1e6
    moves = max(
        geometry.chordal_distance(plant.behavior(t, 10), plant.behavior(t + 1, 10))
        for t in range(0, 500, 50)
    )
    bounds = {"noise_bound": 1e-4 * 20**0.5, "drift_bound": 0.0 if shifted else 1.1 * moves}
    identifier = Identifier(1, 2, Settings(order=2, forgetting=forgetting, **bounds))
    for t in range(500):
        if t == 180:
            identifier.restart_history(20)
        if not 160 <= t < 180:
            identifier.update(u[t], y[t])
        if t > 100 and t % 20 == 0:
            assert plant.distance(identifier, t) <= identifier.certified_radius


@pytest.mark.parametrize("name", COMMANDS)
@given(seeds, st.sampled_from([1e-6, 1e-4, 1e-3]))
@settings(max_examples=5)
def test_the_prior_is_no_evidence_for_the_certificate(name, seed, noise):
    random, plant = np.random.default_rng(seed), random_plant(seed, 2, 2, 2)
    u = COMMANDS[name](random, 200, 2)
    y = plant.run(u) + random.uniform(-noise, noise, (200, 2))
    # These are all that Theorem 1 asks for, so that only the prior stands in its way.
    theorem = {"step_size": 1e-12, "signal_min": 1e-9, "signal_max": 1e9}
    for more in ({}, theorem):
        chosen = Settings(order=2, noise_bound=noise * 20**0.5, drift_bound=0.0, **more)
        identifier = trained(u, y, chosen)
        certificate = identifier.certificate
        assert certificate.reason != "proven by Theorem 1"
        if name == "collinear":
            assert certificate.radius is None
        elif certificate.radius is not None:
            assert plant.distance(identifier, 199) <= certificate.radius


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "not configured: set noise_bound, drift_bound"),
        ({"noise_bound": 0.8, "drift_bound": 1e-3, "order": 0}, "not configured: set order"),
        ({"noise_bound": 0.8, "drift_bound": 1e-2}, "signal-to-noise too low"),
        ({"noise_bound": 0.01, "drift_bound": 0.0}, "refuted by the data"),
    ],
)
def test_a_withheld_certificate_says_why(changes, reason):
    identifier = trained(*fly(0), Settings.paper(**changes))
    assert identifier.certified_radius is None
    assert reason in identifier.certificate.reason


def test_a_useless_bound_is_withheld():
    chosen = Settings.paper(noise_bound=1e-3, drift_bound=5e-5, step_size=1e-9)
    *_, (_, certificate, _) = certificates(*geodesic(0), chosen, 100, offset=1.6)
    assert certificate.radius is None
    assert "too large to say anything" in certificate.reason


def test_nothing_is_certified_across_a_gap_of_unknown_length():
    u = white(0, 400)
    y = random_plant(0, 2, 1, 1).run(u)
    identifier = trained(u[:200], y[:200], Settings(order=2, noise_bound=1e-9, drift_bound=1e-9))
    assert identifier.certified_radius < 1e-3
    identifier.restart_history()
    assert "unknown length" in identifier.certificate.reason
    for t in range(200, 400):
        identifier.update(u[t], y[t])
    assert identifier.certified_radius < 1e-3


@pytest.mark.parametrize("paper", [True, False])
@pytest.mark.parametrize(
    "plant", [lambda: airplane(20), lambda: random_plant(40, 3, 2, 2, 0.05, 0.002)]
)
def test_radius_covers_a_drifting_plant_and_is_not_loose(plant, paper):
    plant = plant()
    identifier = Identifier(plant.n_inputs, plant.n_outputs, Settings.paper() if paper else None)
    ratios = []
    for t, inputs in enumerate(white(20, 1000, plant.n_inputs)):
        identifier.update(inputs, plant.step(inputs))
        if t > 150 and t % 5 == 0:
            ratios.append(identifier.radius / plant.distance(identifier, t))
    assert np.mean(np.array(ratios) >= 1) >= 0.9
    assert np.median(ratios) <= 2
