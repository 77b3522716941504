import json
from types import SimpleNamespace

import pytest

from great_ros.cli.main import main


@pytest.fixture
def great(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder. A failure must be one line on standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert not out
            assert len([line for line in err.splitlines() if not line.startswith("warning")]) == 1
        return SimpleNamespace(
            out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None
        )

    return run
