"""Occam's window: the candidates that the data cannot rule out, and which of them is the model."""

from dataclasses import dataclass
from typing import NamedTuple

from great_ros.core.model.elements import STAND_INS
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.score import Candidate, common_samples, ranked
from great_ros.core.model.transfer import Start

# A candidate that is this far behind the best is 20 times less likely.
WIDTH = 6.0
# Up to this, the difference is hardly worth a mention (Kass and Raftery, 1995).
TIE = 2.0


class Rival(NamedTuple):
    candidate: Candidate
    # From 1 if it is as good as the best, down to 0 at the window's edge.
    closeness: float


@dataclass(frozen=True)
class Window:
    # From the best score on.
    members: list[Rival]

    @property
    def chosen(self) -> Candidate:
        """The best candidate that has only agreed elements, or else the best of all."""
        candidates = [each.candidate for each in self.members]
        return next((each for each in candidates if not self.disputed(each)), candidates[0])

    def disputed(self, candidate: Candidate) -> list[str]:
        """The names of its elements that a rival does without.

        A rival with a smaller shape doubts that any is needed, and always counts. Another one only
        offers a different explanation, and counts if it ties with the best.
        """
        rivals = [
            {name for element in rival.shape.structure.elements for name in element.names}
            for rival, closeness in self.members
            if rival.shape.size < candidate.shape.size or closeness > 1 - TIE / WIDTH
        ]
        return [
            name
            for element in candidate.shape.structure.elements
            for name in element.names
            if not all(names & {name, *STAND_INS.get(name, ())} for names in rivals)
        ]


def window(fit: Fit, index: int, found: list[Candidate]) -> Window:
    """The search stops its fits early, so those near the best are first fitted to the end."""
    problem, finished = fit.problem, []
    for near, _ in _within(found, 2 * WIDTH):
        shape = near.shape.with_start(problem.start or near.shape.structure.start)
        own = refine(Fit(problem, {index: shape}, near.noise(fit.noise)), finely=True)
        candidate = Candidate.of(own, index)
        finished.append(candidate.credited(own, index, near.credit) if near.credit else candidate)
    members = _within(finished, WIDTH)
    # An unknown start could explain any early step. If the score does without one, that is final.
    if members[0].candidate.shape.structure.start is not Start.UNKNOWN:
        members = [m for m in members if m.candidate.shape.structure.start is not Start.UNKNOWN]
    return Window(members)


def _within(candidates: list[Candidate], width: float) -> list[Rival]:
    samples, in_order = common_samples(candidates), ranked(candidates)
    best = in_order[0]

    def is_needless(rival: Candidate) -> bool:
        """Occam's razor, for one that has two or more parameters beyond the best one's."""
        simpler = (each for each in candidates if each.parameters < rival.parameters)
        is_outdone = any(each.bic(samples) < rival.bic(samples) for each in simpler)
        return is_outdone and rival.parameters > best.parameters + 1

    rivals = [Rival(each, 1 - each.behind(best, samples) / width) for each in in_order]
    return [each for each in rivals if each.closeness > 0 and not is_needless(each.candidate)]
