"""Run the identifier over recordings and judge its predictions and its model."""

import argparse
import math
import sys
import textwrap
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from great_ros.atomic import atomic_path, real_path
from great_ros.cli import common
from great_ros.configuration import Configuration
from great_ros.core.identifier import Identifier
from great_ros.core.model.replacing import would_lose_figures
from great_ros.core.settings import Settings
from great_ros.core.state.file import StateFile, describe_signals, snapshot
from great_ros.errors import FileError, UsageError
from great_ros.offline import health_words, own_fits
from great_ros.offline.bag_output import BagOutput
from great_ros.offline.csv_output import CsvOutput
from great_ros.offline.evaluation import COMPARABLE, Options, Recorder, evaluate, new_identifier
from great_ros.offline.events import counted_events
from great_ros.offline.health_log import HealthLog
from great_ros.offline.outputs import MakeWriter, Outputs, StreamedOutput
from great_ros.offline.progress import printable, warn
from great_ros.offline.recordings import Recordings
from great_ros.offline.reference import read_reference
from great_ros.offline.replay import MODES
from great_ros.offline.result import Result
from great_ros.offline.scores import HOLD, Score
from great_ros.offline.sources import Stream
from great_ros.offline.verdict import as_text, verdict
from great_ros.signals import figures
from great_ros.signals.figures import TimeUnit
from great_ros.signals.joints import check_joint_order

# The verdict may have flags and signals to copy, so no word is broken.
WRAPPER = textwrap.TextWrapper(
    100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
)
# The exit status of --check.
DIFFERS = 3
LEGEND = """\
great is this package, rls is a standard online regression, and hold repeats the last value.
The coming inputs were either known (recorded), taken to stay as they were (held), or forecast."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources", type=Path, nargs="+", metavar="SOURCE", help="bags or tables, all of one robot"
    )
    parser.add_argument(
        "--compare", nargs="*", choices=COMPARABLE, help="add these methods, or all three"
    )
    for name, default, text in (
        ("start", 0.0, "leave out what is before"),
        ("end", math.inf, "leave out what is after"),
    ):
        text += " so many seconds from each source's first message, or samples if no time is known"
        parser.add_argument(f"--{name}", type=float, default=default, metavar="S", help=text)
    parser.add_argument(
        "--interpolate-inputs",
        action=argparse.BooleanOptionalAction,
        help="for the model, take the inputs as samples of a changing signal instead of holding "
        "them; by default the data decides",
    )
    group = parser.add_argument_group("health")
    group.add_argument(
        "--reference",
        type=Path,
        metavar="HEALTHY",
        help="say whether the robot is still as in this recording or state file",
    )
    group.add_argument(
        "--check", action="store_true", help=f"exit with status {DIFFERS} if an output differs"
    )
    group = parser.add_argument_group("writing")
    group.add_argument(
        "--report", type=Path, metavar="FILE.html", help="a page with the verdict and charts"
    )
    group.add_argument("--csv", type=Path, metavar="FILE.csv", help="the predictions")
    group.add_argument(
        "--bag", type=Path, metavar="FOLDER", help="the node's topics as a bag, or as one FILE.mcap"
    )
    group.add_argument(
        "--save-state", type=Path, metavar="FILE", help="all it learned, for the node's state_file"
    )
    group.add_argument(
        "--save-model", type=Path, metavar="FILE.json", help="the figures and the state space"
    )
    group.add_argument("--force", action="store_true", help="replace files that exist")
    common.add_settings(parser)
    common.add_reading(parser)


def run(options: argparse.Namespace) -> int:
    if options.check and not options.reference:
        raise UsageError("--check needs a --reference to compare with")
    configuration = Configuration.from_values(common.given_settings(options))
    unplanned = configuration.preset.unplanned_inputs
    targets = {
        name: path
        for name in ("report", "csv", "bag", "save_state", "save_model")
        if (path := getattr(options, name))
    }
    sources = filter(None, [*options.sources, options.params, options.reference])
    common.check_targets(targets.values(), sources, options.force)
    for name, path in targets.items():
        if path.is_dir() and (name != "bag" or path.suffix == ".mcap"):
            raise FileError(f"{path} is a folder; name a file")
    warnings: list[str] = []

    def note(text: str) -> None:
        warnings.append(text)
        warn(text)

    outputs = Outputs()
    with ExitStack() as stack:
        reading, part = common.reading(options, note), (options.start, options.end)
        recordings = Recordings(options.sources, configuration.signals, reading, part)
        stack.enter_context(closing(recordings))
        stream, identifier = _start(recordings, configuration.model, options.reference)
        health = HealthLog(identifier.monitor, stream) if identifier.monitor else None
        writers: dict[str, MakeWriter] = {
            "csv": partial(CsvOutput, output_names=stream.output_names, recordings=recordings),
            "bag": partial(
                BagOutput,
                recordings=recordings,
                stream=stream,
                identifier=identifier,
                unplanned=unplanned,
            ),
        }
        streamed = [
            stack.enter_context(closing(StreamedOutput(outputs, targets[name], make_writer)))
            for name, make_writer in writers.items()
            if name in targets
        ]
        recorders: list[Recorder] = [*streamed]
        if options.report:
            # Plotly is slow to import.
            from great_ros.offline.report import Trace, render

            recorders.append(trace := Trace(identifier, recordings, stream, unplanned))

        has_times = stream.timed or configuration.signals.sample_period > 0
        how = Options(
            compare=_compared(options.compare),
            unplanned_inputs=unplanned,
            time_unit=TimeUnit.SECONDS if has_times else TimeUnit.SAMPLES,
            interpolate_inputs=options.interpolate_inputs,
            warn=note,
        )
        result = evaluate(recordings, stream, identifier, how, recorders, health)
        clocks = recordings.clocks

        for output in streamed:
            output.finish()
        signals = describe_signals(stream.input_names, stream.output_names, stream.period)
        if path := options.save_model:
            with outputs.attempt(path):
                _save_model(path, result, signals)
        if path := options.save_state:
            with outputs.attempt(path), atomic_path(path) as scratch:
                StateFile.write(scratch, snapshot(identifier, signals))
        if path := options.report:
            settings = (
                asdict(configuration.signals)
                | {"sample_period": result.sample_period if has_times else "unknown"}
                | {"unplanned_inputs": unplanned}
                | asdict(configuration.model)
            )
            title = ", ".join(real_path(source).name for source in recordings.paths)
            with outputs.attempt(path), atomic_path(path) as scratch:
                page = render(title, result, trace, health, settings, warnings)
                scratch.write_text(page, encoding="utf-8", errors="replace")
    for path in targets.values():
        if path not in outputs.failures:
            print(f"wrote {path}", file=sys.stderr)
    if options.json:
        more = {"verdict": as_text(verdict(result)), "clocks": clocks, "warnings": warnings}
        common.print_json(result.as_json() | more)
    else:
        _print(result, clocks)
    outputs.raise_failures()
    if options.check and identifier.monitor and (shortage := identifier.monitor.yardstick.shortage):
        raise UsageError(f"--check can judge nothing by {options.reference}: {shortage}")
    return DIFFERS if options.check and any(each.differs for each in result.health or []) else 0


def _start(
    recordings: Recordings, settings: Settings, healthy: Path | None
) -> tuple[Stream, Identifier]:
    reference, stream = (
        read_reference(healthy, recordings, settings) if healthy else (None, recordings.stream())
    )
    if settings.independent:
        check_joint_order(stream.input_names, stream.output_names)
    identifier = new_identifier(stream, settings)
    if reference:
        identifier.compare_with(reference)
    return stream, identifier


def _save_model(path: Path, result: Result, signals: dict[str, Any]) -> None:
    if result.model is None:
        cause = f"{result.samples} samples are too few for a model"
        raise UsageError(f"--save-model: {result.model_failure or cause}")
    model = replace(result.model.model, signals=signals)
    if would_lose_figures(model, path):
        raise FileError(
            f"{path} has figures that this replay did not give; choose another name, or remove it"
        )
    model.save(path)


def _compared(names: list[str] | None) -> list[str]:
    if names != []:
        return names or []
    if find_spec("nfoursid") is None:
        warn("leaving out N4SID, which needs the 'compare' extra")
        return [name for name in COMPARABLE if name != "n4sid"]
    return list(COMPARABLE)


def _print(result: Result, clocks: dict[str, str]) -> None:
    unit = result.time_unit
    _print_recording(result, clocks)
    if result.scored:
        _print_errors(result)
        _print_learning(result)
    print()
    for label, text in verdict(result):
        print(WRAPPER.fill(printable(f"{label}: {text}")))
    if fitted := result.model:
        span = f"from {unit.moment(fitted.start)} to {unit.moment(fitted.end)}"
        span = "in these recordings" if fitted.recordings else span
        print(f"\nThe robot {span} ({fitted.model.samples} samples), with 95% intervals:")
        print(*map(printable, figures.lines(fitted.pairs, unit)), sep="\n")
    if result.recordings:
        print("\nEach recording under this model:")
        common.print_table(own_fits.table(result.recordings, unit), "  ")
    if result.health:
        print("\nAgainst the reference, where a deviation of 1 is the edge of what it showed:")
        common.print_table(health_words.table(result), "  ")
        if sentence := health_words.basis_sentence(result):
            print(sentence)


def _print_recording(result: Result, clocks: dict[str, str]) -> None:
    print(f"{result.samples} samples, {result.time_unit.spacing(result.sample_period)}.")
    print(f"{result.scored} predictions were compared with what was measured afterwards.")
    if clocks:
        timed = ", ".join(f"{printable(topic)} by {name}" for topic, name in clocks.items())
        print(f"Timed {timed}.")
    if events := counted_events(result.events):
        print(f"{events[0].upper()}{events[1:]}.")


def _print_errors(result: Result) -> None:
    methods = result.methods
    print(f"\n{LEGEND}")
    for index, output in enumerate(result.outputs):
        if output in result.dead_outputs:
            continue
        print(f"\n{printable(output)}: mean absolute error")
        steps = range(1, result.settings.horizon + 1)
        rows: list[list[Any]] = [["steps ahead", *steps, "error to hold"]]
        rows += [
            [f"{name}, {mode.replace('_', ' ')}", *_errors(methods[name][mode], index)]
            for mode in MODES
            for name in methods
            if name != HOLD
        ]
        rows.append([HOLD, *_errors(methods[HOLD][MODES[0]], index)])
        common.print_table(rows, "  ")
        print(f"  Knowing the inputs removes {result.influence[index]:.0%} of the error.")


def _print_learning(result: Result) -> None:
    states = ", ".join(f"{state} {share:.0%}" for state, share in result.states.items())
    print(f"\nThe node's state over time: {states}.")
    print(f"The basis at the end: order {result.order}, radius {result.radius:.2g}.")


def _errors(score: Score, output: int) -> list[float | None]:
    return [
        *(step[output] for step in score.mean_absolute_error),
        score.error_to_hold_by_output[output],
    ]
