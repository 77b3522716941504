"""Columns of one or more tables as a stream of aligned samples."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter

import numpy as np

from great_ros.errors import SignalError
from great_ros.offline.progress import progress
from great_ros.offline.sources.clock import Unit
from great_ros.offline.sources.columns import Column
from great_ros.offline.sources.stream import Stream
from great_ros.offline.sources.table import Table, TableColumn, time_units
from great_ros.offline.sources.table_set import TableSet
from great_ros.signals.aligner import Aligner
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# An output with fewer blanks than this has lost values; one with more has a rate of its own.
SPARSE = 0.1
ROWS_AT_ONCE = 4096
Message = tuple[int, list[tuple[int, float]]]


def stream_tables(source: Table | TableSet, settings: SignalSettings) -> Stream:
    settings.require_signals()
    places = [source.find(signal) for signal in settings.inputs + settings.outputs]
    if len(set(places)) < len(places):
        raise SignalError("a column is named twice in inputs and outputs")
    n_inputs, names = len(settings.inputs), [table.signal(index) for table, index in places]
    tables = list(dict.fromkeys(place.table for place in places))
    columns: dict[Table, dict[int, Column]] = {table: {} for table in tables}
    for table in tables:
        table.load([place.column for place in places if place.table is table])
    for channel, place in enumerate(places):
        columns[place.table][channel] = _signal(place, is_output=channel >= n_inputs)

    untimed = [each for each in tables if not each.timed or (each, each.time_column) in places]
    if not untimed:
        times = {table: _times(table, unit) for table, unit in time_units(tables).items()}
        for table, by_channel in columns.items():
            inputs = [column for channel, column in by_channel.items() if channel < n_inputs]
            times[table] = _with_first_step(times[table], inputs)
    elif untimed == tables and len(set(map(len, tables))) == 1:
        settings = replace(settings, sample_period=settings.sample_period or 1.0)
        times = dict.fromkeys(tables, _row_times(len(tables[0]), settings.sample_period))
    else:
        signal = next(n for n, place in zip(names, places, strict=True) if place.table in untimed)
        raise SignalError(
            f"{signal} cannot be aligned with the other signals, as {untimed[0]} has no time "
            "column for it; name one with --time"
        )
    aligner = Aligner(replace(settings, time_source="receive"), n_inputs, len(places) - n_inputs)

    def samples() -> Iterator[Sample]:
        each_table = (_messages(times[table], columns[table]) for table in tables)
        messages = heapq.merge(*each_table, key=itemgetter(0))
        for time, values in progress(messages, "reading", sum(map(len, tables))):
            aligner.push(time, values)
            yield from aligner.samples(time)
        yield from aligner.samples(None)
        for remark in aligner.remarks():
            tables[0].options.warn(remark)

    rest = samples()
    if (first := next(rest, None)) is None:
        advice = (
            "if its time does not advance, give --time none"
            if len(tables) == 1
            else "the times of its tables do not advance or do not overlap"
        )
        raise SignalError(f"no sample can be made from {source.path}; {advice}")
    return Stream(
        names[:n_inputs],
        names[n_inputs:],
        lambda: aligner.period,
        chain([first], rest),
        aligner.event_counts,
        max(first.time - min(int(each.values[each.blank.argmin()]) for each in times.values()), 0),
        aligner.output_interval,
    )


def _signal(place: TableColumn, is_output: bool) -> Column:
    table, name = place.table, place.table.names[place.column]
    column = table.column(place.column)
    blanks = int(column.blank.sum())
    if blanks == len(table):
        raise SignalError(f"column {name} of {table} is empty")
    if not 0 < blanks < SPARSE * len(table):
        return column
    fate = "count as missing" if is_output else "hold the value before"
    table.options.warn(f"{table}: {blanks} blank cell(s) in column {name} {fate}")
    return column._replace(blank=np.zeros_like(column.blank)) if is_output else column


def _times(table: Table, unit: Unit) -> Column:
    times = table.times(unit)
    if untimed := int(times.blank.sum()):
        table.options.warn(f"{table}: ignoring {untimed} rows without a time")
    return times


def _with_first_step(times: Column, inputs: list[Column]) -> Column:
    """Move the first row one interval back if it has the second's time and other inputs.

    Step tests are logged so. Of two rows with one time the later counts, and no step would be left.
    """
    first = times.values[:3].tolist()
    if len(first) < 3 or times.blank[:3].any() or not first[0] == first[1] < first[2]:
        return times
    if all(column.values[0] == column.values[1] for column in inputs):
        return times
    values = times.values.copy()
    values[0] -= first[2] - first[1]
    return times._replace(values=values)


def _row_times(count: int, period: float) -> Column:
    # Python's integers, as a long period would overflow numpy's.
    return Column(np.arange(count, dtype=object) * round(period * SECOND), np.zeros(count, bool))


def _messages(times: Column, columns: dict[int, Column]) -> Iterator[Message]:
    """A message per row that has a time, with its cells that are not blank."""
    for start in range(0, len(times.values), ROWS_AT_ONCE):
        span = slice(start, start + ROWS_AT_ONCE)
        lists = [
            np.where(column.blank[span], None, column.values[span]).tolist()  # type: ignore[call-overload]
            for column in (times, *columns.values())
        ]
        for time, *values in zip(*lists, strict=True):
            if time is not None:
                yield time, [p for p in zip(columns, values, strict=True) if p[1] is not None]
