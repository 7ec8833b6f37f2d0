"""Matching in time slices: Active is partitioned by time, and each task runs the local engine on one slice."""
