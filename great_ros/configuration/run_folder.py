"""Where identify.launch.py keeps a run's results, so that two runs are never mixed by chance."""

import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from great_ros.atomic import writing
from great_ros.errors import UsageError

FILES = {"model_file": "model.json", "state_file": "state.npz"}


def result_files(folder: str, resume: bool) -> dict[str, str]:
    """The identifier's parameters for a run in this folder, or in a new one if it is ''."""
    path = Path(folder).expanduser()
    if resume and not (folder and (path / FILES["state_file"]).exists()):
        raise UsageError("resume needs folder:= with the state.npz of an earlier run in it")
    with writing(path):
        if not folder:
            path = _new_folder()
        elif not resume and any((path / name).exists() for name in FILES.values()):
            raise UsageError(
                f"{path} has the results of an earlier run; name another folder, or give "
                "resume:=true to go on from them with the same robot"
            )
        path.mkdir(parents=True, exist_ok=True)
    return {parameter: str(path.absolute() / name) for parameter, name in FILES.items()}


def _new_folder() -> Path:
    name, numbers = time.strftime("run-%Y-%m-%d-%H%M%S"), count(2)
    folder = Path(name)
    while True:
        # Launches for several robots may start in the same second.
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = Path(f"{name}-{next(numbers)}")
