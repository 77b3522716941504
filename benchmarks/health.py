"""The health check on MuJoCo arms and a wheeled base, beside a threshold on the tracking error."""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import working_robots
from benchmarks.common import parallel, print_table
from benchmarks.working_robots import FAULTS, PERIOD, Robot
from great_ros.core.arrays import Array
from great_ros.core.health.monitor import BATCH, Monitor
from great_ros.core.health.reference import Reference

ROBOTS = {"arm, 3 joints": 3, "arm, 6 joints": 6, "wheeled base": 0}
# In samples: the reference, a healthy run, the run after a fault, and what counts as soon.
REFERENCE, HEALTHY, FAULTY, SOON = (round(seconds / PERIOD) for seconds in (60, 600, 20, 5))
# The threshold is on the mean tracking error over so many samples, at one of these multiples of
# its largest value in the reference.
WINDOWS, MARGINS = (25, 50, 100, 200), np.arange(1, 3, 0.025)


class Alarm(NamedTuple):
    """The first after a fault: how many samples later, and whether it was the fault's joint."""

    delay: int
    is_right: bool


class Trial(NamedTuple):
    false_alarms: int
    judged: float
    # By the fault, or None if it went unnoticed.
    alarms: dict[str, Alarm | None]
    # Whether each cause that was ever given is right.
    causes: list[bool]
    # By window: the tracking error over its largest in the reference, healthy and by the fault.
    tracking: dict[int, tuple[Array, dict[str, Array]]]
    struck: dict[str, list[int]]


def watch(monitor: Monitor, u: Array, y: Array) -> tuple[Array, set[tuple[int, str]]]:
    """By sample and output, the deviation while it differs, or 0. Also the causes given."""
    deviations, causes = np.zeros(y.shape), set()
    for time, row in enumerate(np.hstack([u, y])):
        monitor.add(row, (), time)
        if time % BATCH == BATCH // 2:
            health = monitor.health()
            deviations[time:] = [each.deviation if each.differs else 0 for each in health]
            causes |= {(output, each.cause) for output, each in enumerate(health) if each.cause}
    return deviations, causes


def first_alarm(levels: Array, struck: list[int]) -> Alarm | None:
    """The joint that is blamed is the one that is furthest off, a second after the first alarm."""
    times = np.flatnonzero(levels.any(axis=1))
    if not len(times):
        return None
    blamed = levels[times[0] : times[0] + round(1 / PERIOD)].max(axis=0).argmax()
    return Alarm(int(times[0]), blamed in struck)


def count_alarms(is_on: Array) -> int:
    return int((np.diff(is_on.any(axis=1).astype(int), prepend=0) > 0).sum())


def trial(case: tuple[int, bool, int]) -> Trial:
    joints, repeats, seed = case
    random = np.random.default_rng([joints, repeats, seed])
    robot = working_robots.draw_arm(random, joints) if joints else working_robots.draw_base(random)
    u = working_robots.commands(robot, random, REFERENCE + HEALTHY, repeats)
    y = working_robots.run(robot, u, random)
    reference = Reference(np.hstack([u, y])[:REFERENCE], np.zeros((0, 0)), np.zeros(0), 0.0)
    monitor = Monitor(reference, robot.joints)
    deviations, _ = watch(monitor, u[REFERENCE:], y[REFERENCE:])
    judged = float(np.mean([each.judged for each in monitor.health()]))
    tracking = {window: tracking_error(u, y, window) for window in WINDOWS}
    largest = {window: errors[:REFERENCE].max(axis=0) for window, errors in tracking.items()}
    found = Trial(
        count_alarms(deviations),
        judged,
        {},
        [],
        {window: (tracking[window][REFERENCE:] / largest[window], {}) for window in WINDOWS},
        {},
    )
    for fault in FAULTS:
        joint, at = int(random.integers(robot.joints)), REFERENCE + int(random.integers(200, 700))
        own_u = u[: at + FAULTY]
        own_y = working_robots.run(robot, own_u, random, fault, joint, at)
        monitor = Monitor(reference, robot.joints)
        deviations, causes = watch(monitor, own_u[REFERENCE:], own_y[REFERENCE:])
        found.struck[fault] = struck_joints(robot, fault, joint)
        found.alarms[fault] = first_alarm(deviations[-FAULTY:], found.struck[fault])
        found.causes.extend(cause == fault for _, cause in causes)
        for window, (_, faulty) in found.tracking.items():
            faulty[fault] = tracking_error(own_u, own_y, window)[at:] / largest[window]
    return found


def struck_joints(robot: Robot, fault: str, joint: int) -> list[int]:
    """A payload weighs on both wheels, and on an arm's joints that lift."""
    if fault != "load":
        return [joint]
    return [each for each in range(robot.joints) if robot.kind == "base" or each % 3]


def tracking_error(u: Array, y: Array, window: int) -> Array:
    padded = np.vstack([np.zeros((window - 1, u.shape[1])), np.abs(u - y)])
    return sliding_window_view(padded, window, axis=0).mean(axis=-1)


def best_threshold(trials: list[Trial], hours: float) -> tuple[int, list[Alarm | None]]:
    """With hindsight, the one that finds most faults soon, at one false alarm an hour at most."""
    choices = []
    for window in WINDOWS:
        for margin in MARGINS:
            # As ours does, an alarm stays for a while.
            crossings = (each.tracking[window][0] > margin for each in trials)
            false = sum(count_alarms(each.reshape(-1, 500 * each.shape[1])) for each in crossings)
            if false <= hours:
                break
        alarms = [
            first_alarm(np.where(levels > margin, levels, 0), each.struck[fault])
            for each in trials
            for fault, levels in each.tracking[window][1].items()
        ]
        choices.append((false, alarms))
    return max(choices, key=lambda pair: sum(bool(a and a.delay <= SOON) for a in pair[1]))


def figures(false_alarms: int, alarms: list[Alarm | None], hours: float) -> list[str]:
    found = [alarm for alarm in alarms if alarm]
    return [
        f"{sum(alarm.delay <= SOON for alarm in found) / len(alarms):.0%}",
        f"{len(found) / len(alarms):.0%}",
        f"{np.median([alarm.delay for alarm in found]) * PERIOD:.1f}" if found else "",
        f"{np.mean([alarm.is_right for alarm in found]):.0%}" if found else "",
        f"{false_alarms} in {hours:.1f} h",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=12, help="for each row")
    seeds, rows = range(parser.parse_args().robots), []
    hours = len(seeds) * HEALTHY * PERIOD / 3600
    for repeats, (name, joints) in product((True, False), ROBOTS.items()):
        label = f"{name}, {'repeated job' if repeats else 'new moves'}"
        trials = parallel(trial, [(joints, repeats, seed) for seed in seeds], label)
        alarms = [alarm for each in trials for alarm in each.alarms.values()]
        causes = [is_right for each in trials for is_right in each.causes]
        ours = figures(sum(each.false_alarms for each in trials), alarms, hours)
        judged = f"{np.mean([each.judged for each in trials]):.0%}"
        rows.append([label, "great", *ours, f"{sum(causes)} of {len(causes)}", judged])
        rows.append(["", "threshold", *figures(*best_threshold(trials, hours), hours), "", ""])
    header = ["robot", "method", "found in 5 s", "in 20 s", "median delay, s", "right joint"]
    print_table([*header, "false alarms", "right causes", "time judged"], rows)


if __name__ == "__main__":
    main()
