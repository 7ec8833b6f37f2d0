"""Runs that carry on from a checkpoint in Delta tables."""
