"""A PX4 ULog as a table per topic."""

from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path

from great_ros.errors import FileError
from great_ros.offline.sources.columns import ArrayColumns
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.sources.table import Table
from great_ros.offline.sources.table_set import TableSet, Topic


def open_ulog(path: Path, options: ReadOptions) -> TableSet:
    try:
        from pyulog import ULog
    except ImportError:
        raise FileError(
            f"{path} is a PX4 ULog, which needs the 'ulog' extra; run 'pip install pyulog'"
        ) from None
    try:
        # pyulog prints its complaints, which would spoil --json.
        with path.open("rb") as file, redirect_stdout(StringIO()):
            log = ULog(file)
    except Exception as error:  # On damage, pyulog passes on whatever its decoders raise.
        raise FileError(f"{path} is a damaged ULog: {error}") from error
    if not log.data_list:
        raise FileError(f"{path} is a ULog without data; it may be cut off")
    if log.file_corruption:
        options.warn(f"{path} is damaged; using the messages that can be read")

    options = replace(options, time_unit=options.time_unit or "us")
    topics: list[Topic] = []
    for data in log.data_list:
        name = f"{data.name}_{data.multi_id}" if data.multi_id else data.name
        fields = {key: values for key, values in data.data.items() if "_padding" not in key}
        topics.append((name, partial(Table, path, ArrayColumns(fields), options, name)))
    return TableSet(path, sorted(topics, key=lambda topic: topic[0]), options)
