"""A replay's comparison with its reference, in words and as a table."""

from great_ros.offline.result import Result
from great_ros.signals.health import Finding


def headline(findings: list[Finding]) -> str:
    if any(each.differs for each in findings):
        return "The robot differs from its reference."
    if all(each.deviation is None for each in findings):
        return "The robot could not be compared with its reference."
    return "The robot is as in its reference, as far as it was judged."


def answer(result: Result) -> str:
    findings, unit = result.health or [], result.time_unit
    sentences = [
        f"{each.output} {each.how_it_differs(unit.moment(round(each.since, 2)), unit.rate)}."
        for each in findings
        if each.since is not None
    ]
    unjudged = [each for each in findings if each.deviation is None]
    for reason in dict.fromkeys(each.not_judged for each in unjudged):
        names = ", ".join(each.output for each in unjudged if each.not_judged == reason)
        sentences.append(f"{names} could not be judged: {reason or 'there are too few moves'}.")
    if alike := [each for each in findings if not (each.differs or each in unjudged)]:
        share = min(each.judged for each in alike)
        subject = "No output" if len(alike) == len(findings) else "No other output"
        sentences.append(f"{subject} differs in the {share:.0%} of the time that was judged.")
    return " ".join(sentences)


def table(result: Result) -> list[list[str]]:
    rows = [["output", "result", "since", "deviation", "cause", "judged", "else mostly because"]]
    for each in result.health or []:
        is_judged = each.deviation is not None
        rows.append(
            [
                each.output,
                "differs" if each.differs else "as before" if is_judged else "not judged",
                "" if each.since is None else result.time_unit.moment(round(each.since, 2)),
                f"{each.deviation:.2f}" if is_judged else "",
                each.cause,
                f"{each.judged:.0%}",
                each.not_judged,
            ]
        )
    used = [any(column[1:]) for column in zip(*rows, strict=True)]
    return [[cell for cell, is_used in zip(row, used, strict=True) if is_used] for row in rows]


def basis_sentence(result: Result) -> str:
    if not (found := result.basis_distance):
        return ""
    is_beyond = found.distance > found.radius + found.reference_radius
    return (
        f"The basis at the end is {found.distance:.2g} from the reference's. Their radii of "
        f"{found.radius:.2g} and {found.reference_radius:.2g} "
        f"{'cannot' if is_beyond else 'can'} explain that."
    )
