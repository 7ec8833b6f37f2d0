"""Compares a run's input with the stored rows, to find what is new, late or removed."""
