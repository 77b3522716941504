"""What a model file keeps, and those that earlier releases wrote."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from support.flights import lag, steps, three_modes, white
from support.nonlinear import dead_zone, fitted

from great_ros import Model
from great_ros.errors import FileError

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def mixed():
    """The first output has figures and an element, and the second needs the regression."""
    u = np.hstack([steps(0, 1000, 5, 30), white(0, 1000)])
    y = np.hstack([3 + lag(dead_zone(u[:, :1], 0.2), 6, 2), three_modes(u[:, 1:])])
    return u, y, fitted(u, y, 0.005)


@pytest.fixture
def saved(mixed, tmp_path):
    mixed[2].save(tmp_path / "model.json")
    return tmp_path / "model.json"


def test_a_file_and_a_pickle_give_the_same_model(mixed, saved):
    u, y, model = mixed
    for again in (Model.load(saved), pickle.loads(pickle.dumps(model))):
        assert (again.responses, again.span) == (model.responses, model.span)
        assert (again.source, again.regressed_outputs) == ("regression", [1])
        for path, original in zip(again.paths, model.paths, strict=True):
            np.testing.assert_allclose(path.function.parameters, original.function.parameters)
        runs = (each.simulate(u[:500], y[:500], u[500:]) for each in (model, again))
        np.testing.assert_allclose(*runs, atol=1e-9)
        np.testing.assert_allclose(again.state_space().A, model.state_space().A, atol=1e-12)


def test_another_program_can_run_a_path_from_its_documented_keys(mixed, saved):
    (u, y, _), document = mixed, json.loads(saved.read_text())
    path, offset = document["paths"][0], document["disturbances"][0]["offset"]
    (element,) = path["elements"]
    assert (path["input"], path["output"], element["name"]) == (0, 0, "dead_zone")
    effective = dead_zone(u[:, 0], *element["values"])
    run = offset + path["gain"] * lfilter(path["numerator"], path["denominator"], effective)
    np.testing.assert_allclose(run, y[:, 0], atol=0.005)


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("version", 4, "version 4; this release reads"),
        ("operating_point", {}, "it lacks 'inputs'"),
        ("signals", " " * 2**26, "the limit of 64 MiB"),
        ("responses", [], "does not fit 2 inputs"),
        ("disturbances", [], "each output needs"),
        ("disturbances 0 filter", [0, 1], "must begin with 1"),
        ("difference_equation constant", [1, 2], "constant must have shape"),
        ("samples", float("inf"), "damaged"),
        ("responses 0 0 gain value", float("nan"), "not finite"),
        ("disturbances 0 noise", 1e200, "noise be finite"),
        ("paths", [], "exactly one path"),
        ("paths 0 input", 2, "leads from input 2"),
        ("paths 0 knots", [None], "not finite"),
        ("paths 0 covariance", [[1]], "covariance must have shape"),
        ("paths 0 transfer_function time_scale", 0, "lags above 0"),
        ("paths 0 transfer_function dead_time", 1e9, "out of range"),
        ("paths 0 elements 0 name", "glue", "no element 'glue'"),
        ("paths 0 elements 0 values", [1, 2], "damaged"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_damaged_file_is_refused_with_its_cause(saved, place, value, cause):
    part = document = json.loads(saved.read_text())
    *keys, last = (int(key) if key.isdigit() else key for key in place.split())
    for key in keys:
        part = part[key]
    part[last] = value
    saved.write_text(json.dumps(document))
    with pytest.raises(FileError, match=cause):
        Model.load(saved)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_an_earlier_release_opens_whole_and_simulates_as_it_did(tmp_path, version):
    path = FIXTURES / f"model_version_{version}.json"
    document, model = json.loads(path.read_text()), Model.load(path)
    run = json.loads(path.with_stem(f"{path.stem}_run").read_text())
    assert (document["version"], model.source) == (version, "regression")
    simulated = model.simulate(run["past_u"], run["past_y"], run["future_u"])
    np.testing.assert_allclose(simulated, run["outputs"], rtol=1e-9)
    assert model.state_space().B.tolist() == document["state_space"]["B"]
    assert np.isfinite(model.frequency_response([0.1])).all()

    model.save(tmp_path / "again.json")
    newer = {"fit": None, "nonlinearities": {}, "feedforward": None, "feedback": None}
    added = {"span": None, "nonlinear_part": {"shared": [], "correcting": []}}
    responses = [[newer | each for each in row] for row in document["responses"]]
    expected = added | document | {"version": 2, "responses": responses}
    assert json.loads((tmp_path / "again.json").read_text()) == expected
