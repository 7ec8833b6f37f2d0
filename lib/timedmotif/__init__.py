"""Temporal graph patterns by timed automata."""
