"""Bags and tables as streams of aligned samples."""

from pathlib import Path

from great_ros.errors import FileError
from great_ros.offline.sources.bag import Bag
from great_ros.offline.sources.bag_files import is_bag
from great_ros.offline.sources.stream import ReadOptions, Stream
from great_ros.offline.sources.table import Table

__all__ = ["Bag", "ReadOptions", "Stream", "Table", "open_source"]


def open_source(path: Path, options: ReadOptions) -> Bag | Table:
    if not path.exists():
        raise FileError(f"{path} does not exist")
    if path.name == "metadata.yaml":
        path = path.parent
    return Bag(path, options) if is_bag(path) else Table(path, options)
