"""Simulated plants, each with its true subspace."""
