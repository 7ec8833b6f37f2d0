"""Finds the matches that a run's rows can have changed."""
