"""The checks of the identifier's two files at start, before the robot has moved for nothing."""

import atexit
import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from great_ros.atomic import check_target, hidden_beside, real_path
from great_ros.configuration.nodes import NodeSettings
from great_ros.core.model.model import Model
from great_ros.errors import FileError


def claim_files(options: NodeSettings) -> ExitStack:
    """Keep other nodes from these files until the result is closed, or the process ends."""
    given = {"state_file": options.state_file, "model_file": options.model_file}
    files = {name: Path(text).expanduser() for name, text in given.items() if text}
    if len({real_path(file) for file in files.values()}) < len(files):
        raise FileError(f"state_file and model_file are both {options.model_file}; name two files")
    if model_file := files.get("model_file"):
        check_target(model_file, force=True)
        if model_file.exists() and model_file.stat().st_size:
            # Only an earlier model gives way, so this raises an error for any other content.
            Model.load(model_file)
    claims = ExitStack()
    atexit.register(claims.close)
    for name, file in files.items():
        try:
            claims.enter_context(_locked(hidden_beside(file, "lock")))
        except BlockingIOError:
            raise FileError(f"another node is using {file}; give each its own {name}") from None
        except OSError:
            # The folder takes no files, or no locks. A state can still be loaded from it.
            continue
    return claims


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock is on a file of its own, since each save replaces the file that it guards.

    The kernel drops it when the process ends, however that happens.
    """
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
