import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from great_ros import GreatError
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.excitation.fields import command_fields
from great_ros.excitation.waveforms import commands

WAVEFORMS = ExcitationSettings.declarations()["waveform"].choices
TWO = {"inputs": ["a.data[0]", "a.data[1]"], "amplitudes": [0.2, 3], "outputs": ["y.data"]}


@given(
    st.sampled_from(WAVEFORMS),
    st.floats(0.1, 20),
    st.floats(1, 100),
    st.floats(0.001, 50),
    st.floats(0, 5),
    st.floats(0.01, 100),
)
def test_commands_keep_to_their_limits_and_begin_and_end_at_rest(
    waveform, duration, rate, scale, fade, limit
):
    chosen = ExcitationSettings(
        **TWO,
        rest_values=[0, -7],
        rate_limits=[limit, limit],
        waveform=waveform,
        duration=duration,
        command_rate=rate,
        time_scale=scale,
        fade=fade,
    )
    rows = commands(chosen, [0, 1])
    assert (abs(rows - [0, -7]) <= np.array([0.2, 3]) + 1e-12).all()
    assert abs(np.diff(rows, axis=0)).max() <= limit / rate + 1e-9
    assert rows[[0, -1]].tolist() == [[0, -7]] * 2
    assert len(rows) <= max(duration * rate, 2)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_inputs_are_independent_seeded_and_faded(waveform):
    first, again, other = (
        commands(ExcitationSettings(**TWO, waveform=waveform, duration=200, seed=seed), [0, 1])
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert abs(np.corrcoef(first.T)[0, 1]) < 0.15
    assert abs(first[:, 1]).max() > 2.5
    assert abs(first[[5, -6], 1]).max() <= 0.75 + 1e-9


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"amplitudes": []}, "amplitudes has no default"),
        ({"amplitudes": [1]}, "amplitudes has 1 values for 2 inputs"),
        ({"amplitudes": [1, float("nan")]}, "each of amplitudes must be a number"),
        ({"amplitudes": [1, -1]}, "from 0 to"),
        ({"outputs": []}, "outputs is empty"),
        ({"outputs": [""]}, "has an empty entry"),
        ({"output_limits": [1, 1]}, "2 values for 1 outputs"),
        ({"output_bands": [1, 1]}, "output_bands has 2 values for 1 outputs"),
        ({"rest_from": ["b.data"]}, "rest_from has 1 values for 2 inputs"),
        ({"duration": 86_400, "command_rate": 1000}, "exceeds the limit"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, cause):
    with pytest.raises(GreatError, match=cause):
        ExcitationSettings(**TWO | changes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.data[:]", "give the slice an end"),
        ("sin(a.data)", "formula"),
        ("a.data[999999]", "from 0 to 499"),
        ("a", "no field"),
    ],
)
def test_only_fields_can_be_commanded(text, cause):
    with pytest.raises(GreatError, match=cause):
        command_fields(text)
