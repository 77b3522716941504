"""Which values to believe, what moves, and whether the plant is still the same.

gate.py            lets rows into the history, with imputed values for those that are missing
outliers.py        the default gate, which also keeps spikes out
envelope.py        the range that each channel has covered, by which a spike is gross
innovations.py     the errors of the one-step prediction, and their usual variance
change.py          a CUSUM test on those, for an abrupt change of the plant
earlier_errors.py  those at similar moments, which may excuse what that test finds
activity.py        which inputs move, and for how long the robot has been at rest
influence.py       a sequential test of whether the inputs act on the outputs
late_effect.py     a cross-correlation, for an effect that comes too late for that test

`STATE` lists what a class keeps in a state file: see ../state/checkpoint.py.
"""
