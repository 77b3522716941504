"""What the robot is: a model, as a pure function of some runs of samples."""
