"""The constant inputs near the data's mean, and the outputs at which they settle."""

from dataclasses import replace

import numpy as np

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.dynamics import Dynamics, OperatingPoint
from great_ros.core.model.joint import holding_input

# A steady state more than so many spreads from the data is an artefact of an output that drifts.
FARTHEST = 10


def means(data: Dataset) -> OperatingPoint:
    usable = (values[data.usable] for values in (data.inputs, data.outputs))
    return OperatingPoint(*(each[0] + (each - each[0]).mean(axis=0) for each in usable))


def about_steady_state(dynamics: Dynamics, data: Dataset) -> Dynamics:
    """The same dynamics, with their operating point moved to the nearest steady state.

    An output that settles follows the inputs. Any other asks that a move [δu, δy] stops its drift:

        [δu, δy] balance + drift = 0
    """
    (inputs, outputs), spreads = dynamics.operating_point, np.concatenate(data.spreads())
    m, p, regression = len(inputs), len(outputs), dynamics.regression
    balance, drift = np.zeros((m + p, p)), np.zeros(p)
    for output, simulation in dynamics.simulations.items():
        if joint := simulation.joint:
            inputs[joint.input] = holding_input(joint, outputs[output])
        elif simulation.integrators:
            drift[output] = simulation.driven(inputs[np.newaxis], outputs[[output]]).item()
            for path in simulation.paths:
                balance[path.input, output] = path.slope(simulation.growth)
    if regression:
        rows = [*range(m), *(m + output for output in regression.outputs)]
        balance[np.ix_(rows, regression.outputs)] = regression.arx.balance
        drift[regression.outputs] = regression.arx.constant

    # The shortest such move, measured in spreads.
    scaled = balance.T * spreads / spreads[m:, np.newaxis]
    move = np.linalg.lstsq(scaled, -drift / spreads[m:], rcond=1e-9)[0]
    move *= spreads * (np.abs(move).max() < FARTHEST)
    inputs, outputs = inputs + move[:m], outputs + move[m:]
    for output, simulation in dynamics.simulations.items():
        if not simulation.integrators:
            driven = simulation.driven(inputs[np.newaxis], outputs[[output]])
            outputs[output] = driven.item() / simulation.growth.sum()
    if regression:
        constant = (drift + move @ balance)[regression.outputs]
        regression = regression._replace(arx=replace(regression.arx, constant=constant))
    return Dynamics(OperatingPoint(inputs, outputs), dynamics.simulations, regression)
