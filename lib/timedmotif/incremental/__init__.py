"""Runs that resume from a checkpoint in Delta tables. Only the back ends and their stores know an engine."""
