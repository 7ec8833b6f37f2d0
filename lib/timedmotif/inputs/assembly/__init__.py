"""Checked rows become edges with timelines, and nodes."""
