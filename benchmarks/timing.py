"""How right the dead time is when both topics have rates, phases and jitter drawn at random."""

import argparse
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.common import parallel, print_table
from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.recording import Recording
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SECOND, SignalSettings

SAMPLES = 1200
# The robot is simulated in so many ticks per sample.
TICKS = 200
OUTPUT_RATES = (10, 20, 30, 50, 100)
# What the robot gets.
COMMANDS = (
    "steps",
    "a wandering command",
    "a controller's commands",
    "a wandering command, of which only some values are logged",
    "steps, of which only some values are logged",
    "steps that expire",
)


class Outcome(NamedTuple):
    commands: str
    # In samples. The error is infinite if there are no figures.
    error: float
    width: float
    covered: bool
    is_held: bool


def message_ticks(random: np.random.Generator, interval: float, end: int) -> tuple[Array, Array]:
    """When a topic's messages are sent, and when they are recorded.

    The sender may jitter, which the robot feels, or the network, which only the recording does.
    """
    beats = np.arange(random.uniform(0, interval), end - interval, interval)
    sizes = random.uniform(0, 0.25, 2) * random.integers(2, size=2) * min(interval, TICKS)
    own, network = (random.uniform(-size, size, len(beats)) for size in sizes)
    sent = np.rint(beats + own).clip(0).astype(int)
    return sent, sent + network


def wandering(random: np.random.Generator, end: int, time_scale: float) -> Array:
    pole = np.exp(-1 / time_scale)
    values = signal.lfilter([1], np.poly([pole, pole]), random.normal(size=end))
    return 0.5 * values / values.std()


def trial(seed: int) -> Outcome:
    random, name = np.random.default_rng([seed, 12]), COMMANDS[seed % len(COMMANDS)]
    end = SAMPLES * TICKS
    lag = TICKS * np.exp(random.uniform(np.log(1), np.log(15)))
    dead_time = int(random.integers(0, 6 * TICKS))
    # A third of the periods are given, and span several of the output's messages.
    per_sample = random.choice([1, 1, 1, 1, 2, 5])
    measured, recorded = message_ticks(random, TICKS / per_sample, end)
    interval = TICKS * random.choice([0.2, 0.5, 1, 1, 2, 5, np.exp(random.uniform(-1.6, 1.6))])
    if "expire" in name:
        interval = TICKS * random.uniform(5, 30)
    sent, logged = message_ticks(random, interval, end)

    if "wandering" in name:
        u = wandering(random, end, max(interval, TICKS) * random.uniform(1.5, 4))
        values = u[sent]
    elif "logged" in name:
        lengths = random.integers(interval, interval + 4 * lag + 4 * TICKS, SAMPLES * 5)
        u = np.repeat(random.uniform(-1, 1, len(lengths)), lengths)[:end]
        values = u[sent]
    else:
        lengths = random.integers(1, 2 + (4 * lag + 4 * TICKS) // interval, len(sent))
        values = np.repeat(random.uniform(-1, 1, len(sent)), lengths)[: len(sent)]
    pole, noise = np.exp(-1 / lag), 10 ** random.uniform(-3, -1.5) * random.normal(size=end)
    if "controller" in name:
        values = controlled(values, sent, measured, noise, pole, dead_time, interval)
    if "logged" not in name:
        last = sent.searchsorted(np.arange(end), "right") - 1
        timeout = interval * random.uniform(0.3, 0.8) if "expire" in name else np.inf
        u = np.where((last >= 0) & (np.arange(end) - sent[last] < timeout), values[last], 0)
    y = signal.lfilter([0, 1 - pole], [1, -pole], np.append(np.zeros(dead_time), u)[:end]) + noise

    period = 1 / random.choice(OUTPUT_RATES)
    messages = [(tick, "u", value) for tick, value in zip(logged, values, strict=True)]
    messages += [(tick, "y", value) for tick, value in zip(recorded, y[measured], strict=True)]
    found = fit_model(sampled(sorted(messages), period, is_given=per_sample > 1)).response(0, 0)
    if not (estimate := found.dead_time):
        return Outcome(name, np.inf, np.inf, covered=False, is_held=False)
    truth, width = dead_time / TICKS, estimate.high - estimate.low
    covered = estimate.low <= truth <= estimate.high
    return Outcome(name, abs(estimate.value - truth), width, covered, found.reading == "held")


def controlled(
    goals: Array, sent: Array, measured: Array, noise: Array, pole: float, dead: int, gap: float
) -> Array:
    """Each command is its goal, less a share of the latest measurement."""
    gain = min(0.5 / (1 - pole) / (dead + gap + TICKS), 2)
    values, steps = np.zeros(len(sent)), np.zeros(len(sent))
    for index, tick in enumerate(measured[(measured.searchsorted(sent) - 1).clip(0)]):
        acted = (tick - dead - sent[:index]).clip(0)
        values[index] = goals[index] - gain * (steps[:index] @ (1 - pole**acted) + noise[tick])
        steps[index] = values[index] - values[index - 1]
    return values


def sampled(messages: list[tuple[float, str, float]], period: float, is_given: bool) -> Dataset:
    """As the node takes the messages in."""
    signals = {"inputs": ["u.data"], "outputs": ["y.data"], "sample_period": period * is_given}
    sampler, recording, time = Sampler(SignalSettings(**signals), print), Recording(2), 0
    for tick, topic, value in messages:
        received = SECOND + round(tick / TICKS * period * SECOND)
        for sample in sampler.push(topic, SimpleNamespace(data=float(value)), received):
            time += 1 + (sample.missed or 0)
            recording.append(np.array(sample.inputs + sample.outputs), time, sample.timings)
    return Dataset.of(recording, 1)


def summary(outcomes: list[Outcome]) -> list[str]:
    _, errors, widths, covered, is_held = zip(*outcomes, strict=True)
    shares = (f"{np.mean(each):.0%}" for each in (covered, is_held))
    return [str(len(outcomes)), f"{np.median(errors):.3f}", f"{np.median(widths):.2f}", *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=300)
    outcomes = parallel(trial, range(parser.parse_args().robots), "robots")
    groups = {name: [each for each in outcomes if each.commands == name] for name in COMMANDS}
    print_table(
        ["commands", "robots", "median error", "median width", "covered", "read as held"],
        [[name, *summary(group)] for name, group in ({"all": outcomes} | groups).items()],
    )


if __name__ == "__main__":
    main()
