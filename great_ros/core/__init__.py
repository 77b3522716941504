"""The mathematics: numpy and scipy only, and no clock."""
