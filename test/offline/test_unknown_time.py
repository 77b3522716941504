"""What a replay says of a table that has no time."""

import re

import numpy as np
import pytest
from support.flights import lag, steps, white
from support.nonlinear import limited

from great_ros.core.model.response import Estimate
from great_ros.signals import figures

COLUMNS = ["--input", "u", "--output", "y"]
SECONDS_OR_HERTZ = re.compile(r"\d s\b|per s\b|Hz")


def table(u, y):
    columns = np.column_stack([u, y + 0.005 * white(0, len(y))])
    np.savetxt("log.csv", columns, delimiter=",", header="u,y", comments="")
    return "log.csv"


def rate_limited():
    u = steps(0, 1000, 5, 30)
    return table(u, lag(limited(u, 0.05), 3, 2))


def test_times_are_printed_in_samples(great):
    out = great("replay", rate_limited(), *COLUMNS).out
    assert not SECONDS_OR_HERTZ.search(out)
    assert "no time known" in out
    assert "from sample 0 to sample 999" in out
    times = re.findall(r"([\d.]+) ± [\d.]+ samples", out)
    assert list(map(float, times)) == pytest.approx([3, 2], abs=0.2)
    rate = re.search(r"rate limit ([\d.]+) ± [\d.]+ per sample", out)[1]
    assert float(rate) == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize(("flags", "unit"), [([], "samples"), (["--sample-period", 1], "s")])
def test_the_json_names_the_unit(great, flags, unit):
    result = great("replay", rate_limited(), *COLUMNS, *flags, "--json").json
    assert (result["time_unit"], result["sample_period"]) == (unit, 1)
    assert result["model"]["responses"][0]["dead_time"]["value"] == pytest.approx(2, abs=0.2)


def test_a_frequency_is_in_cycles_per_sample():
    frequency = Estimate(0.1, 0.08, 0.12)
    pair = figures.Pair("second order", frequency=frequency, fit=0.9, input="u", output="y")
    assert "0.100 ± 0.020 cycles per sample" in figures.table([pair], figures.TimeUnit.SAMPLES)[1]


@pytest.mark.parametrize("flags", [[], ["--sample-period", 0.01]])
def test_a_slow_plant_is_told_to_drop_rows_since_a_period_only_relabels_them(great, flags):
    u = steps(0, 2000, 100, 200)
    y = lag(u, 80)
    advice = great("replay", table(u, y), *COLUMNS, *flags, "--json").json["advice"]
    stride = int(re.search(r"only one row in (\d+)", advice)[1])
    thinned = table(u[::stride], y[::stride])
    assert great("replay", thinned, *COLUMNS, "--json").json["advice"] == ""


def test_tuning_makes_up_no_period(great):
    given = "--past", 3, "--order", 1, "--window", 60, "--jobs", 1
    great("tune", rate_limited(), *COLUMNS, *given)
    result = great("replay", "log.csv", "--params", "identifier.yaml", "--json").json
    assert result["time_unit"] == "samples"
