"""Bags and tables as streams of aligned samples."""

from pathlib import Path

from great_ros.errors import FileError
from great_ros.offline.sources.bag import Bag
from great_ros.offline.sources.bag_files import is_bag
from great_ros.offline.sources.derived import stream_of
from great_ros.offline.sources.formats import table_format
from great_ros.offline.sources.matlab import open_matlab
from great_ros.offline.sources.stream import ReadOptions, Stream
from great_ros.offline.sources.table import Table
from great_ros.offline.sources.table_set import TableSet, open_folder
from great_ros.offline.sources.text_columns import TextColumns
from great_ros.offline.sources.ulog import open_ulog

__all__ = ["Bag", "ReadOptions", "Stream", "Table", "TableSet", "open_source", "stream_of"]


def open_source(path: Path, options: ReadOptions) -> Bag | Table | TableSet:
    if not path.exists():
        raise FileError(f"{path} does not exist")
    if path.name == "metadata.yaml":
        path = path.parent
    if is_bag(path):
        return Bag(path, options)
    if path.is_dir():
        return open_folder(path, options)
    kind = table_format(path)
    if kind == "text":
        return Table(path, TextColumns(path, options), options)
    return open_ulog(path, options) if kind == "ulog" else open_matlab(path, options)
