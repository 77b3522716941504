"""Any source's stream, with the signals that are made of others."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, count, islice, takewhile

from great_ros.errors import SignalError
from great_ros.offline.sources.bag import Bag
from great_ros.offline.sources.stream import Stream
from great_ros.offline.sources.table import Table
from great_ros.offline.sources.table_set import TableSet
from great_ros.offline.sources.table_stream import stream_tables
from great_ros.signals.derived import Derived
from great_ros.signals.engagement import Flag
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SignalSettings

_SLICE = re.compile(r"(.+)\[([0-9]{0,9}):([0-9]{0,9})\]")


def stream_of(source: Bag | Table | TableSet, settings: SignalSettings) -> Stream:
    if isinstance(source, Bag):
        return source.stream(settings)

    def is_column(name: str) -> bool:
        try:
            source.find(name)
        except SignalError:
            return False
        return True

    derived = Derived(settings, is_column)
    if not derived.inputs:
        raise SignalError("the inputs need a column that the outputs do not use")
    inputs = [_elements(name, is_column) for name in derived.inputs]
    outputs = [_elements(name, is_column) for name in derived.outputs]
    columns = replace(settings, inputs=(*chain(*inputs),), outputs=(*chain(*outputs),))
    flag = Flag(settings.engaged, is_column) if settings.engaged else None
    plain = stream_tables(source, columns, flag)
    names = iter(plain.input_names + plain.output_names)
    derived.bind([list(islice(names, len(elements))) for elements in inputs + outputs])

    def samples() -> Iterator[Sample]:
        for sample in plain.samples:
            yield derived.apply(sample, plain.period)
        for remark in derived.remarks():
            source.options.warn(remark)

    return replace(
        plain,
        input_names=derived.input_names,
        output_names=derived.output_names,
        samples=samples(),
        counts=lambda: plain.counts() | {"non_finite": derived.non_finite},
    )


def _elements(signal: str, is_column: Callable[[str], bool]) -> list[str]:
    """The columns that a signal stands for: xyz[1:] gives xyz[1] and xyz[2]."""
    if is_column(signal) or not (sliced := _SLICE.fullmatch(signal)):
        return [signal]
    array, start, stop = sliced[1], int(sliced[2] or 0), int(sliced[3]) if sliced[3] else None
    elements = list(takewhile(is_column, (f"{array}[{index}]" for index in count())))
    if elements and not elements[start:stop]:
        raise SignalError(f"{signal}: the array has {len(elements)} elements")
    # Without any, the search for the first one says what there is instead.
    return elements[start:stop] or [f"{array}[{start}]"]
