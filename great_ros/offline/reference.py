"""The healthy robot of a replay's --reference, from a recording or from a state file."""

import zipfile
from pathlib import Path

from great_ros.core.health.reference import Reference
from great_ros.core.settings import Settings
from great_ros.core.state.file import describe_signals
from great_ros.core.state.reference_file import ReferenceFile
from great_ros.offline.evaluation import new_identifier
from great_ros.offline.recordings import Recordings
from great_ros.offline.replay import feed
from great_ros.offline.sources import Stream
from great_ros.signals.settings import SECOND


def read_reference(path: Path, today: Recordings, settings: Settings) -> tuple[Reference, Stream]:
    """The reference and today's stream, with the same signals and the same sample period."""
    if _is_state_file(path):
        file = ReferenceFile(path)
        stream = today.stream_at(round(file.period * SECOND), path, has_timings=file.has_timings)
        file.check(describe_signals(stream.input_names, stream.output_names, stream.period))
        return file.reference, stream
    stream, healthy = today.stream_beside(path)
    identifier = new_identifier(healthy, settings)
    for sample in healthy.samples:
        feed(identifier, sample)
    return identifier.remembered(), stream


def _is_state_file(path: Path) -> bool:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist()
