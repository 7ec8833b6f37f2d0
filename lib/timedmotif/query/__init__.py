"""Parses and checks query text. Nothing here depends on an engine."""
