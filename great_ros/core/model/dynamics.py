"""What runs the model forward: its difference equation, its state space and its operating point.

The work is done on signals of zero mean and unit spread, as the fits' transfer functions are.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.analysis import Analysis
from great_ros.core.model.arx import FREE_RUN, Arx, FreeRuns, Knowledge, fit_arx
from great_ros.core.model.dataset import Dataset, spread
from great_ros.core.model.model import OperatingPoint
from great_ros.core.model.realization import System, from_transfer_functions, realizations
from great_ros.core.model.response import ROUGH, Response
from great_ros.core.model.transfer import TransferFunction

# By (input, output).
TransferFunctions = dict[tuple[int, int], TransferFunction]

# A state space runs as well as the equation if its error is at most this factor larger, or larger
# by this share of the error with held inputs.
AS_WELL, NEGLIGIBLE = 1.02, 1e-3
# The equation is held to a gain whose interval reaches less than this share each way.
FIRM = 0.15
# An immediate answer is a controller's if its correlation with the later one is below minus this.
OPPOSING = 0.3
# But if the equation runs this many times worse without it, and no figures are good either, then
# the inputs are more likely measurements than commands.
FAR_WORSE = 2
# A steady state more than so many spreads from the data is an artefact of an output that drifts.
FARTHEST = 10


class Dynamics(NamedTuple):
    operating_point: OperatingPoint
    system: System
    arx: Arx


def fit_dynamics(analysis: Analysis) -> Dynamics:
    data = analysis.data
    input_mean, output_mean = (
        each[0] + (each - each[0])[data.usable].mean(axis=0) for each in (data.inputs, data.outputs)
    )
    input_spread, output_spread = spread(data.inputs), spread(data.outputs[data.usable])
    scaled = replace(
        data,
        inputs=(data.inputs - input_mean) / input_spread,
        outputs=(data.outputs - output_mean) / output_spread,
    )
    functions = {
        (index, output): fit.transfer_function(index)
        for output, fit in enumerate(analysis.fits)
        for index in fit.shapes
        if analysis.findings[index][output].response.gain
    }

    knowledge = _knowledge(analysis, functions)
    arx, unseen_error = fit_arx(scaled, knowledge)
    if analysis.closed_loop and _has_learned_the_controller(arx):
        causal, causal_error = fit_arx(scaled, replace(knowledge, feedback=True))
        if causal_error < FAR_WORSE * unseen_error or analysis.free_run_fits().max() >= ROUGH:
            arx, unseen_error = causal, causal_error
    a, b, c, d = _state_space(scaled, functions, arx, unseen_error, knowledge)
    inputs, outputs, drift = _steady_state(arx)

    to_outputs = output_spread[:, np.newaxis]
    return Dynamics(
        OperatingPoint(input_mean + input_spread * inputs, output_mean + output_spread * outputs),
        System(a, b / input_spread, to_outputs * c, to_outputs * d / input_spread),
        Arx(
            arx.from_outputs * output_spread / to_outputs,
            arx.from_inputs * output_spread / input_spread[:, np.newaxis],
            drift * output_spread,
        ),
    )


def _knowledge(analysis: Analysis, functions: TransferFunctions) -> Knowledge:
    """What the figures say, so that the equation agrees with them."""
    n_inputs, n_outputs = len(analysis.findings), len(analysis.fits)
    delays: list[set[int]] = [set() for _ in range(n_inputs)]
    gains = np.full((n_inputs, n_outputs), np.nan)
    for index, output in product(range(n_inputs), range(n_outputs)):
        response = analysis.findings[index][output].response
        if function := functions.get((index, output)):
            delays[index].add(max(math.floor(function.shape.dead_time) - 1, 0))
            if function.shape.structure.settles and _is_firm(response):
                gains[index, output] = function.gain()
        elif response.kind == "no effect":
            gains[index, output] = 0
    return Knowledge(
        delays,
        {index: row for index, row in enumerate(gains) if np.isfinite(row).all() and row.any()},
        stable=all(
            shape.structure.settles for fit in analysis.fits for shape in fit.shapes.values()
        ),
    )


def _is_firm(response: Response) -> bool:
    gain, is_good = response.gain, (response.fit or 0) >= ROUGH
    return bool(is_good and gain and gain.high - gain.value < FIRM * abs(gain.value))


def _has_learned_the_controller(arx: Arx) -> bool:
    """Whether what seems to act at once opposes the later response, as feedback does."""
    pulses = arx.pulse_response(FREE_RUN + len(arx.from_inputs))
    later = np.nan_to_num(pulses[1:].cumsum(axis=0).mean(axis=0))
    at_once = pulses[0]
    return bool(
        (at_once * later).sum() < -OPPOSING * np.linalg.norm(at_once) * np.linalg.norm(later)
    )


def _state_space(
    data: Dataset, functions: TransferFunctions, arx: Arx, unseen_error: float, known: Knowledge
) -> System:
    """The transfer functions', if they run as well as the equation. Otherwise the equation's."""
    runs = FreeRuns.over(data)
    held, seen_error = runs.run(arx, held=True), runs.error(runs.run(arx))

    def runs_as_well(system: System, error: float) -> bool:
        own = runs.error(held + system.run(runs.input_moves))
        return own <= AS_WELL * error + NEGLIGIBLE * runs.error(held)

    def matches(system: System, simple: System) -> bool:
        """Output by output, since one that is mostly noise would hide the errors of the others."""
        own, rival = (held + each.run(runs.input_moves) for each in (system, simple))
        return all(
            runs.error(own, output)
            <= AS_WELL * runs.error(rival, output) + NEGLIGIBLE * runs.error(held, output)
            for output in range(data.outputs.shape[1])
        )

    simple = None
    if functions:
        simple = from_transfer_functions(functions, data.inputs.shape[1], data.outputs.shape[1])
        # The equation has seen these runs, so its error on them is too good to ask of a rival.
        fair_error = math.sqrt(seen_error * max(unseen_error, seen_error))
        simple = simple if runs_as_well(simple, fair_error) else None
    for system in realizations(arx, [min(delays, default=0) for delays in known.delays]):
        # The transfer functions repeat the poles that outputs share. Only saving that is worth it.
        if simple and (data.outputs.shape[1] == 1 or 2 * len(system.a) > len(simple.a)):
            break
        if runs_as_well(system, seen_error) and (not simple or matches(system, simple)):
            return system
    # The last realization is the equation itself.
    return simple or system


def _steady_state(arx: Arx) -> tuple[Array, Array, Array]:
    """The steady inputs and outputs nearest to the means, and any drift that none can stop."""
    balance = np.vstack(
        [arx.from_inputs.sum(axis=0), arx.from_outputs.sum(axis=0) - np.eye(len(arx.constant))]
    ).T
    point = np.linalg.lstsq(balance, -arx.constant, rcond=1e-9)[0]
    point *= np.abs(point).max() < FARTHEST
    inputs, outputs = np.split(point, [arx.from_inputs.shape[1]])
    return inputs, outputs, arx.constant + balance @ point
