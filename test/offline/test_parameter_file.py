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
