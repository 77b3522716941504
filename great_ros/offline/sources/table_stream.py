"""Columns of one or more tables as a stream of aligned samples."""

import heapq
import shlex
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter

import numpy as np

from great_ros.errors import SignalError
from great_ros.offline.progress import progress
from great_ros.offline.sources.coarse_time import (
    comes_in_bursts,
    is_coarse,
    spread_bursts,
    spread_ticks,
)
from great_ros.offline.sources.columns import Column
from great_ros.offline.sources.stream import Stream
from great_ros.offline.sources.table import Table, TableColumn, time_units
from great_ros.offline.sources.table_set import TableSet
from great_ros.offline.sources.time_units import Unit
from great_ros.signals.aligner import Aligner
from great_ros.signals.command import ceased_advice
from great_ros.signals.engagement import Flag
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# An output with fewer blanks than this has lost values; one with more has a rate of its own.
SPARSE = 0.1
ROWS_AT_ONCE = 4096
Message = tuple[int, list[tuple[int, float]]]


def stream_tables(source: Table | TableSet, settings: SignalSettings, flag: Flag | None) -> Stream:
    settings.require_signals()
    signals = [source.find(signal) for signal in settings.inputs + settings.outputs]
    if len(set(signals)) < len(signals):
        raise SignalError("a column is named twice in inputs and outputs")
    n_inputs, names = len(settings.inputs), [table.signal(index) for table, index in signals]
    tables = list(dict.fromkeys(signal.table for signal in signals))
    # Each table's columns, by the aligner's channel.
    columns: dict[Table, dict[int, Column]] = {table: {} for table in tables}
    of_flag = [source.find(leaf) for leaf in flag.leaves] if flag else []
    for table in tables:
        table.load([signal.column for signal in signals + of_flag if signal.table is table])
    for channel, signal in enumerate(signals):
        columns[signal.table][channel] = _values(
            signal, is_output=channel >= n_inputs, may_be_empty=settings.independent
        )

    untimed = [table for table in tables if not _has_time(table, signals, settings, len(tables))]
    if not untimed:
        units = time_units(tables)
        times = {table: _times(table, units[table], columns[table], n_inputs) for table in tables}
    elif untimed == tables and len(set(map(len, tables))) == 1:
        if not (settings.sample_period or source.options.time_column == "none"):
            source.options.warn(_no_time_known(tables[0], signals))
        settings = replace(settings, sample_period=settings.sample_period or 1.0)
        times = dict.fromkeys(tables, _row_times(len(tables[0]), settings.sample_period))
    else:
        name = next(table.signal(index) for table, index in signals if table in untimed)
        raise SignalError(
            f"{name} cannot be aligned with the other signals, as {untimed[0]} has no time "
            "column for it; name one with --time"
        )
    began = min(int(column.values[column.blank.argmin()]) for column in times.values())
    # The flag's columns join only now, so that they have no say in the others' times.
    for channel, signal in enumerate(of_flag, len(signals)):
        if (table := signal.table) not in times:
            times[table] = _times_of_flag(table, times, are_rows=bool(untimed))
            # It goes first, so that a row there counts for the others' rows of the same time.
            columns = {table: {}} | columns
        columns[table][channel] = _values(signal, is_output=False)
    aligner = Aligner(replace(settings, time_source="receive"), n_inputs, len(signals) - n_inputs)

    def samples() -> Iterator[Sample]:
        by_table = (_messages(times[table], columns[table]) for table in columns)
        messages = heapq.merge(*by_table, key=itemgetter(0))
        for time, values in progress(messages, "reading", sum(map(len, columns))):
            aligner.push(
                time, [each for each in values if each[0] < len(signals)] if flag else values
            )
            if flag and aligner.switches:
                own = [(channel - len(signals), value) for channel, value in values]
                if flag.update(each for each in own if each[0] >= 0):
                    aligner.switches.add(time, flag.is_on)
            yield from aligner.samples(time)
            if aligner.grid.refusal:
                raise SignalError(aligner.grid.refusal)
        yield from aligner.samples(None)
        inputs = zip(aligner.inputs, signals, strict=False)
        ceased = [ceased_advice(table.signal(i)) for each, (table, i) in inputs if each.has_ceased]
        for remark in aligner.grid.advice + aligner.remarks() + ceased:
            tables[0].options.warn(remark)

    rest = samples()
    if (first := next(rest, None)) is None:
        advice = (
            "if its time does not advance, give --time none"
            if len(tables) == 1
            else "the times of its tables do not advance or do not overlap"
        )
        if flag:
            apart = f"the inputs and the outputs do not overlap while {settings.engaged} is true"
            advice = apart if flag.has_been_on else flag.reason()
        raise SignalError(f"no sample can be made from {source.path}; {advice}")
    return Stream(
        input_names=names[:n_inputs],
        output_names=names[n_inputs:],
        measured_period=lambda: aligner.period,
        samples=chain([first], rest),
        counts=lambda: aligner.event_counts() | {"incomplete": 0},
        start=max(first.time - began, 0),
        output_interval=aligner.output_interval,
        timed=not untimed,
    )


def _has_time(
    table: Table, signals: list[TableColumn], settings: SignalSettings, n_tables: int
) -> bool:
    """A column that is a signal is no time. A guess gives way to a period for the rows."""
    if table.time.is_guess and settings.sample_period and n_tables == 1:
        return False
    return table.timed and not any((table, index) in signals for index in table.time.indices)


def _no_time_known(table: Table, signals: list[TableColumn]) -> str:
    cure = "name its time column with --time"
    if spare := [index for index in table.evenly_rising() if (table, index) not in signals]:
        name = table.names[spare[0]]
        cure = f"if column {name} is the time, --time {shlex.quote(name)} and its --time-unit"
    return (
        f"{table}: no time is known, so each row is a sample and times are in samples. For "
        f"seconds, give --sample-period, or {cure}"
    )


def _values(signal: TableColumn, is_output: bool, may_be_empty: bool = False) -> Column:
    table, name = signal.table, signal.table.names[signal.column]
    column = table.column(signal.column)
    blanks = int(column.blank.sum())
    if blanks == len(table) and not may_be_empty:
        raise SignalError(f"column {name} of {table} is empty")
    if not 0 < blanks < SPARSE * len(table):
        return column
    fate = "count as missing" if is_output else "repeat the value before"
    table.options.warn(f"{table}: {blanks} blank cell(s) in column {name} {fate}")
    # A blank sends no message. An output's is sent as NaN instead, so that nothing is held for it.
    return column._replace(blank=np.zeros_like(column.blank)) if is_output else column


def _times(table: Table, unit: Unit, columns: dict[int, Column], n_inputs: int) -> Column:
    times = table.times(unit)
    if untimed := int(times.blank.sum()):
        table.options.warn(f"{table}: ignoring {untimed} rows without a time")
    known = times.values[~times.blank]
    # Rows with one time and different columns, as PlotJuggler writes them, are truly of one time.
    is_dense = all(column.blank.mean() < SPARSE for column in columns.values())
    if is_dense and is_coarse(known):
        table.options.warn(
            f"{table}: the time in column {table.time_name} is coarser than the rows, so those "
            "with one time are spread evenly"
        )
        times.values[~times.blank] = spread_ticks(known)
    # Commands may truly be sent in bursts.
    elif is_dense and max(columns) >= n_inputs and comes_in_bursts(known):
        table.options.warn(f"{table}: rows that were timed in bursts are spread evenly")
        times.values[~times.blank] = spread_bursts(known)
    inputs = [column for channel, column in columns.items() if channel < n_inputs]
    return _with_first_step(times, inputs)


def _times_of_flag(table: Table, others: dict[Table, Column], are_rows: bool) -> Column:
    """For a table that has only `engaged`. `are_rows` says that the others have no time."""
    other, times = next(iter(others.items()))
    if are_rows and len(table) == len(other):
        return times
    if are_rows or not table.timed:
        raise SignalError(
            f"engaged cannot be aligned with the other signals, as {other if are_rows else table} "
            "has no time column; name one with --time"
        )
    # Its few rows say little of the unit, so a time column of the same name decides.
    units = time_units([*others, table])
    alike = [Unit(units[each].name) for each in others if each.time_name == table.time_name]
    return table.times(alike[0] if alike else units[table])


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
