"""What the robot is: responses and a state space, as pure functions of a stretch of history."""
