"""Random plants with friction, dead zones and limits. They share no code with the fit.

Times are in samples. Each plant moves in substeps, so that it acts as a continuous one would.
"""

import argparse
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from benchmarks.common import parallel
from great_ros.core.arrays import Array

SAMPLES, SUBSTEPS = 1500, 4
# The range of each element's value. The commands reach ±1, and the gain is taken out.
RANGES = {
    "dead_zone": (0.08, 0.3),
    "friction": (0.08, 0.3),
    "rate_limit": (0.1, 0.4),  # per half a time constant
    "saturation": (0.4, 0.75),
    "reverse_gain": (0.4, 0.75),
    "backlash": (0.1, 0.3),
    "braking_limit": (2, 5),  # times the rate limit
    "threshold": (0.15, 0.35),  # beyond any dead zone or friction
}
KINDS = ("first order", "first order", "second order", "integrating")
COMMANDS = ("steps", "steps", "smooth steps", "sweep", "closed loop")


@dataclass(frozen=True)
class Plant:
    kind: str
    gain: float
    # To 63% of a step. A second order's T is a little shorter or longer.
    time_constant: float
    dead_time: float
    damping: float
    # As the model reports them.
    elements: dict[str, float]
    load: float

    @property
    def denominator(self) -> list[float]:
        """Of the velocity's transfer function, without any integrator."""
        if self.kind != "second order":
            return [self.time_constant, 1]
        times, step = signal.step(([1], [1, 2 * self.damping, 1]), T=np.linspace(0, 8, 2001))
        scale = self.time_constant / times[np.argmax(step > 1 - 1 / np.e)]
        return [scale**2, 2 * self.damping * scale, 1]


def draw_plant(random: np.random.Generator, count: int) -> Plant:
    """With so many elements. A saturation has two limits, and so has a braking limit."""
    names = random.choice(list(RANGES), count, replace=False).tolist()
    kind = random.choice(KINDS)
    if kind == "second order" and "friction" in names:
        # Coulomb friction is defined on a velocity with one lag.
        kind = "first order"
    lag = float(np.exp(random.uniform(np.log(3), np.log(20))))
    gain = random.choice([-1, 1, 1]) * 10 ** random.uniform(-1, 1)
    elements = {name: random.uniform(*RANGES[name]) for name in names}
    if "braking_limit" in names:
        elements.setdefault("rate_limit", random.uniform(0.1, 0.2))
    if "threshold" in names:
        elements["threshold"] += elements.get("dead_zone", 0) + elements.get("friction", 0)
    # An integrator moves this much further than its input, in about the time of one step.
    reach = 3 * lag if kind == "integrating" else 1
    factors = {"rate_limit": 2 / lag, "reverse_gain": gain, "backlash": abs(gain) * reach}
    factors["braking_limit"] = elements.get("rate_limit", 0) * factors["rate_limit"]
    elements = {name: value * factors.get(name, 1) for name, value in elements.items()}
    if limit := elements.pop("saturation", 0):
        elements |= {"lower_limit": -random.uniform(*RANGES["saturation"]), "upper_limit": limit}
    load = random.uniform(0.1, 0.3) if names == ["friction"] and random.random() < 0.5 else 0.0
    dead_time = random.integers(0, 10 * SUBSTEPS) / SUBSTEPS
    return Plant(str(kind), gain, lag, dead_time, random.uniform(0.3, 1.2), elements, load)


class Simulation:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._elements = plant, plant.elements
        a, b, c, *_ = signal.cont2discrete(signal.tf2ss([1], plant.denominator), 1 / SUBSTEPS)
        self._a, self._b, self._c = a, b[:, 0], c[0]
        self._state, self._limited, self._position, self.output = np.zeros(len(a)), 0.0, 0.0, 0.0
        self._on_the_way = deque([plant.load] * round(plant.dead_time * SUBSTEPS))

    def step(self, command: float) -> float:
        """Hold the command for one sample, and return the output after it."""
        drive = self._drive(command)
        for _ in range(SUBSTEPS):
            self._on_the_way.append(drive)
            self._move(self._on_the_way.popleft() - self._plant.load)
        return self.output

    def _drive(self, command: float) -> float:
        get = self._elements.get
        command = min(max(command, get("lower_limit", -np.inf)), get("upper_limit", np.inf))
        most = get("rate_limit", np.inf)
        if (command - self._limited) * self._limited < 0:
            most = get("braking_limit", most)
        self._limited += min(max(command - self._limited, -most), most)
        drive = np.sign(self._limited) * max(abs(self._limited) - get("dead_zone", 0), 0)
        drive *= abs(self._limited) > get("threshold", 0)
        gain = self._plant.gain
        return drive * get("reverse_gain", gain) / gain if drive < 0 else drive

    def _move(self, push: float) -> None:
        before = self._c @ self._state
        self._state = self._a @ self._state + self._b * push
        if drag := self._elements.get("friction"):
            # Friction brakes the one state, and never reverses it.
            braked = np.maximum(np.abs(self._state) - drag * self._b, 0)
            self._state = np.sign(self._state) * braked
        velocity = self._c @ self._state
        if self._plant.kind == "integrating":
            self._position += self._plant.gain * (before + velocity) / 2 / SUBSTEPS
        else:
            self._position = self._plant.gain * velocity
        half = self._elements.get("backlash", 0) / 2
        self.output = min(max(self.output, self._position - half), self._position + half)


def steps(random: np.random.Generator, longest: float) -> Array:
    lengths = random.integers(2, round(longest) + 1, SAMPLES)
    return np.repeat(random.uniform(-1, 1, SAMPLES), lengths)[:SAMPLES]


def draw_experiment(seed: int) -> tuple[Plant, Array, Array]:
    """A plant with none, one or two elements in turn, and its inputs and outputs."""
    random = np.random.default_rng([seed, 12])
    plant = draw_plant(random, count=seed % 3)
    return plant, *experiment(random, plant, COMMANDS[seed % len(COMMANDS)])


def grouped_trials(trial: Callable[[int], Any], description: str) -> dict[str, list[Any]]:
    """Run a trial per seed that the command line asks for, and group them by their elements."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first", type=int, default=3000, help="the first plant's seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    trials = dict(zip(seeds, parallel(trial, seeds, "plants"), strict=True))
    groups = {"all": list(trials.values())}
    for count, name in enumerate(("no element", "one", "two")):
        groups[name] = [each for seed, each in trials.items() if seed % 3 == count]
    return groups


def experiment(random: np.random.Generator, plant: Plant, commands: str) -> tuple[Array, Array]:
    """The inputs and the outputs under this kind of commands."""
    lag = plant.time_constant
    u = steps(random, 10 + 4 * lag)
    if commands == "smooth steps":
        u = signal.lfilter([2 / (lag + 2)], [1, -lag / (lag + 2)], u)
    elif commands == "sweep":
        # Its size varies too. At one size, a rate limit would be just another lag.
        sizes = 0.65 + 0.35 * np.cos(np.linspace(0, 6 * np.pi, SAMPLES))
        u = sizes * np.sin(np.cumsum(np.geomspace(0.1, 1.5, SAMPLES)) / lag)
    u[:20] = 0
    return answered(random, plant, u + plant.load, closed_loop=commands == "closed loop")


def answered(
    random: np.random.Generator, plant: Plant, u: Array, closed_loop: bool = False
) -> tuple[Array, Array]:
    """The inputs, with what any controller adds, and the outputs with white and coloured noise."""
    lag, samples = plant.time_constant, len(u)
    is_integrating = plant.kind == "integrating"
    size = abs(plant.gain) * (lag if is_integrating else 1)
    pole = random.uniform(0.5, 0.95)
    coloured = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=samples))
    y = size * random.uniform(0.003, 0.015) * (coloured + 0.5 * random.normal(size=samples))
    reaction = 0.3 / plant.gain / (plant.dead_time + 3 * lag if is_integrating else 1)
    simulation = Simulation(plant)
    for time in range(samples):
        y[time] += simulation.output
        u[time] -= reaction * y[time] * closed_loop
        simulation.step(u[time])
    return u, y
