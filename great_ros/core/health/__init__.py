"""Whether the robot is still as it was. docs/methods/health.md explains the method.

Once, from the reference:

reference.py    the frozen data of the healthy robot
yardstick.py    all that is worked out from it, with the four files below
moments.py      samples to moments: one time base, at a pace that suits the robot
features.py     what the commands before a moment say of it
regression.py   the ridge regression on those features
expected.py     what the healthy robot would have done at a moment, and how surely

As the robot runs:

monitor.py      the steps for each batch of samples, with the four files below
clock_error.py  takes out a slight shift in time that all outputs share
judging.py      which moments count: not those of a rest or an e-stop
alarm.py        one output's deviation, and the CUSUM test that raises its alarm
cause.py        which kind of fault the errors look like

series.py has the filters that all of them use, for arrays with gaps.
"""
