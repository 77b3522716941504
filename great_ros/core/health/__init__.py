"""Whether the robot is still as it was. docs/methods/health.md explains the method.

reference.py  the frozen data of the healthy robot
moments.py    samples to moments: one time base, at a pace that suits the robot
series.py     filters and figures of arrays with gaps
features.py   what the commands before a moment say of it
regression.py the ridge regression on those features
expected.py   what the healthy robot would have done at a moment, and how surely
yardstick.py  all that is worked out from the reference, once
judging.py    which moments count: not those of a rest or an e-stop
alarm.py      one output's deviation, and the CUSUM test that raises its alarm
cause.py      which kind of fault the errors look like
monitor.py    all of these, sample by sample
"""
