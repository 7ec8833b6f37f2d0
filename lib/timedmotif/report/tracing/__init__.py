"""Runs an automaton on one matching and records each step."""
