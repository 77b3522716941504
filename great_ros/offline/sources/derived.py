"""Any source's stream, with the signals that are made of others."""

from collections.abc import Iterator
from dataclasses import replace

from great_ros.errors import SignalError
from great_ros.offline.sources.bag import Bag
from great_ros.offline.sources.stream import Stream
from great_ros.offline.sources.table import Table
from great_ros.offline.sources.table_set import TableSet
from great_ros.offline.sources.table_stream import stream_tables
from great_ros.signals.derived import Derived
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SignalSettings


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
    plain = stream_tables(
        source, replace(settings, inputs=(*derived.inputs,), outputs=(*derived.outputs,))
    )
    derived.bind([[name] for name in plain.input_names + plain.output_names])

    def samples() -> Iterator[Sample]:
        for sample in plain.samples:
            yield derived.apply(sample, plain.period)
        for remark in derived.remarks():
            source.options.warn(remark)

    return replace(
        plain, input_names=derived.input_names, output_names=derived.output_names, samples=samples()
    )
