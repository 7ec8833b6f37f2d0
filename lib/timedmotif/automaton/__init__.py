"""Automata in ticks: their analyses and their transition tables. Knows no engine."""
