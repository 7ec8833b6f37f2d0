"""Writes query results to files and tables, in the same format from both engines."""
