"""From a stretch of history to a model."""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.arx import FREE_RUN, Arx, Trials, fit_arx
from great_ros.core.model.consistency import consistent_part
from great_ros.core.model.fitting import fit_outputs, hold_throughout
from great_ros.core.model.model import Model, OperatingPoint
from great_ros.core.model.realization import System, from_terms, realize
from great_ros.core.model.responses import Finding, find_responses
from great_ros.core.model.scan import survey
from great_ros.core.model.stretch import Stretch, lagged, unexplained


def fit_model(history: Stretch) -> Model | None:
    """None if there is too little to fit anything."""
    if history.usable.sum() < FREE_RUN:
        return None
    whole = history.without_long_rests()
    whole, centres, (into, out_of) = (whole if whole.usable.sum() >= FREE_RUN else history).scaled()
    scaled = consistent_part(whole)
    fits = fit_outputs(scaled)
    # A sweep or a glitch looks like a change to `consistent_part`, and leaves the responses alone.
    if scaled is not whole and hold_throughout(fits, scaled, whole):
        scaled, fits = whole, fit_outputs(whole)
    findings = find_responses(scaled, fits, out_of / into[:, None])

    delays = _delays(scaled, findings)
    arx, unseen_error = fit_arx(scaled, delays, closed_loop=False)
    if _is_feedback(arx) and _is_closed_loop(scaled):
        arx, unseen_error = fit_arx(scaled, delays, closed_loop=True)
    a, b, c, d = realize(arx, Trials.over(scaled), unseen_error, _simple(findings, into, out_of))

    inputs, outputs, rest = _equilibrium(arx, scaled)
    return Model(
        OperatingPoint(centres[0] + into * inputs, centres[1] + out_of * outputs),
        int(scaled.usable.sum()),
        System(a, b / into, out_of[:, None] * c, out_of[:, None] * d / into),
        Arx(
            arx.from_outputs * out_of / out_of[:, None],
            arx.from_inputs * out_of / into[:, None],
            rest * out_of,
        ),
        findings,
    )


def _delays(stretch: Stretch, findings: list[list[Finding]]) -> Indices:
    """By output and input, the lag from which on an effect may show."""
    delays = np.zeros((stretch.outputs.shape[1], len(findings)), dtype=np.int64)
    for output, row in enumerate(delays):
        terms = [each[output].term for each in findings]
        rough = survey(stretch, output) if None in terms else {}
        for index, term in enumerate(terms):
            if term or index in rough:
                row[index] = max(term.dead_time + 0.2 if term else rough[index][0].dead_time - 2, 0)
    return delays


def _is_feedback(arx: Arx) -> bool:
    """Whether what seems to act at once opposes the later response, as a controller does."""
    pulses = arx.pulse_response(FREE_RUN + len(arx.from_inputs))
    later = np.nan_to_num(pulses[1:].cumsum(axis=0).mean(axis=0))
    return bool((pulses[0] * np.sign(later)).min() < -0.3 * np.abs(pulses[0]).max())


def _is_closed_loop(stretch: Stretch) -> bool:
    """Whether the outputs' past says anything of the coming inputs."""
    rows = np.flatnonzero(stretch.usable)
    lags = range(1, 1 + max(min(8, len(rows) // (8 * stretch.outputs.shape[1])), 1))
    own, answers = (
        lagged(each, rows, lags).reshape(len(rows), -1)
        for each in (stretch.inputs, stretch.outputs)
    )
    for values in stretch.inputs[rows].T:
        before, after = (
            unexplained(each, values) + 1e-12 for each in (own, np.hstack([own, answers]))
        )
        if len(rows) * np.log(before / after) > 2 * answers.shape[1] + 15:
            return True
    return False


def _simple(findings: list[list[Finding]], into: Array, out_of: Array) -> System | None:
    """The state space that the responses make up, between signals of unit spread."""
    terms = {
        (index, output): each.term
        for index, row in enumerate(findings)
        for output, each in enumerate(row)
        if each.term
    }
    if not terms:
        return None
    system = from_terms(terms, len(into), len(out_of))
    return system._replace(b=system.b * into, c=system.c / out_of[:, None])


def _equilibrium(arx: Arx, stretch: Stretch) -> tuple[Array, Array, Array]:
    """The steady inputs and outputs nearest to the means, and any drift that none can stop."""
    balance = np.vstack(
        [arx.from_inputs.sum(axis=0), arx.from_outputs.sum(axis=0) - np.eye(len(arx.constant))]
    ).T
    means = np.hstack([stretch.inputs, stretch.outputs])[stretch.usable].mean(axis=0)
    shift = np.linalg.lstsq(balance, -arx.constant - balance @ means, rcond=1e-9)[0]
    # Far outside the data, a steady state is an artefact of an output that drifts.
    point, count = means + shift * (np.abs(shift).max() < 10), stretch.inputs.shape[1]
    return point[:count], point[count:], arx.constant + balance @ point
