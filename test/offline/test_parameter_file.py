import pytest

from great_ros import GreatError
from great_ros.offline.parameter_file import read_parameters

TOP = "other:\n  ros__parameters:\n    past: 1\nidentifier:\n  ros__parameters:\n    outputs: [y]\n"


def read(folder, line):
    (path := folder / "p.yaml").write_text(f"{TOP}{line}\n    order: 2\n", encoding="utf-8")
    return read_parameters(path, pytest.fail)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('    past: "3"', "quotes make it text, so write past: 3"),
        ("    sample_period: '0.02'", "quotes make it text, so write sample_period: 0.02"),
        ('    normalize: "true"', "quotes"),
        ('    past: "many"', "not 'many'$"),
        ("    past:", "no value"),
        ("\xa0\xa0\xa0\xa0past: 3", "non-breaking space"),
        ("    \xa0past: 3", "non-breaking space"),
        ("    past:\xa03", "non-breaking space"),
        ("    past\xa0: 3", "non-breaking space"),
        ("    past: \xa03", "non-breaking space"),
        ("    past: 3\xa0", "non-breaking space"),
        ("    past: 3\xa0# samples", "non-breaking space"),
        ('    inputs: ["u"]\xa0', "non-breaking space"),
        ("    past:\u202f3", "narrow non-breaking space"),
    ],
)
def test_the_cause_and_the_line_are_named(tmp_path, line, cause):
    with pytest.raises(GreatError, match=f"line 7: .*{cause}"):
        read(tmp_path, line)


def test_a_non_breaking_space_may_stand_in_a_name_or_a_comment(tmp_path):
    values = read(tmp_path, '    inputs: ["a:\xa0b", c\xa0d]  #\xa0note:\xa0both')
    assert values["inputs"] == ("a:\xa0b", "c\xa0d")


@pytest.mark.parametrize(
    ("text", "value"), [("1e-2", 0.01), ("2E+1", 20), (".5", 0.5), ("010", 10), ("0x10", 16)]
)
def test_numbers_are_typed_as_ros_types_them(tmp_path, text, value):
    assert read(tmp_path, f"    sample_period: {text}")["sample_period"] == value


def test_names_that_look_like_other_things_stay_names(tmp_path):
    names = "on", "no", "1:30", "inf", "2024-01-01", "3"
    assert read(tmp_path, f"    inputs: [{', '.join(names)}]")["inputs"] == names


def test_anchors_and_merged_mappings(tmp_path):
    text = "a: &a {past: 3, order: 1}\n/**:\n  ros__parameters:\n    <<: *a\n    order: 2\n"
    (path := tmp_path / "p.yaml").write_text(text)
    assert read_parameters(path, pytest.fail) == {"past": 3, "order": 2}


def test_a_heading_that_ros_would_pass_over_is_named(tmp_path):
    (path := tmp_path / "p.yaml").write_text(TOP.replace("other", "/left/**"))
    warnings = []
    assert read_parameters(path, warnings.append)["past"] == 1
    assert "ROS would not give that to '/identifier'" in warnings[0]
