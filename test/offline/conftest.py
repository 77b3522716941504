import json
import os
from types import SimpleNamespace

import pytest
from joblib import Memory

from great_ros.cli.main import main
from great_ros.core.model import fit
from great_ros.core.model.fit import fit_model


def fit_list(plants, progress):
    """The oldest joblib cannot cache a function with both *args and keyword-only arguments."""
    return fit_model(*plants, progress=progress)


@pytest.fixture(scope="session")
def fit_once(tmp_path_factory):
    """Many tests replay the same samples, and a fit depends on nothing else. Workers share it."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    cached = Memory(str(folder / "fits"), verbose=0).cache(fit_list, ignore=["progress"])
    return lambda *plants, progress=lambda _: None: cached(plants, progress)


@pytest.fixture
def great(capsys, tmp_path, monkeypatch, fit_once):
    """Run the command in a scratch folder. A failure must be one line on standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit, "fit_model", fit_once)

    def run(*arguments, status=0):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert not out
            asides = "warning", "reading", "fitting"
            assert len([line for line in err.splitlines() if not line.startswith(asides)]) == 1
        return SimpleNamespace(
            out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None
        )

    return run
