"""Tell whether the paper's Theorem 1 applies to given constants, with its step sizes and bound."""

import argparse
import math

from great_ros.cli import common
from great_ros.core.settings import Settings
from great_ros.core.theorem import Theorem, worst_window_noise
from great_ros.errors import UsageError

REQUIRED = ("signal_min", "signal_max", "drift_bound")
OPTIONAL = ("tube_radius", "iterations", "step_size", "noise_bound", "window")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--delta",
        type=float,
        metavar="N",
        help="Lemma 2's bound on the window's noise; or give --noise-bound and --window",
    )
    for name in REQUIRED + OPTIONAL:
        common.add_setting(parser, name, Settings.declarations()[name], required=name in REQUIRED)


def run(options: argparse.Namespace) -> None:
    settings = Settings.pick(vars(options))
    delta = options.delta
    if delta is None:
        if not settings.window or settings.noise_bound == math.inf:
            raise UsageError("give --delta, or both --noise-bound and --window")
        delta = worst_window_noise(
            settings.window, settings.signal_max, settings.noise_bound, settings.drift_bound
        )
    theorem = Theorem.from_settings(settings, delta)
    steps = {"fastest": theorem.fastest_step, "tightest": theorem.tightest_step}
    steps |= {"given": settings.step_size} if settings.step_size else {}
    cases = {}
    for name, step in steps.items():
        case = theorem.with_step(step)
        bound = None if case.violation else case.ultimate_bound
        cases[name] = {
            "step_size": step,
            "applies": not case.violation,
            "ultimate_bound": bound,
            "reason": case.violation,
        }
    applies = (
        cases["given"]["applies"]
        if settings.step_size
        else any(case["applies"] for case in cases.values())
    )
    if options.json:
        common.print_json({"applies": applies, "delta": delta, "steps": cases})
        return
    print(f"Theorem 1 {'applies' if applies else 'does not apply'} (delta = {delta:.3g}).")
    for name, figures in cases.items():
        outcome = figures["reason"] or f"ultimate bound {figures['ultimate_bound']:.3g}"
        print(f"  {name:8} step size {figures['step_size']:.2e}: {outcome}")
