"""The paper: a window of samples, the subspace that follows it, and its radii."""
