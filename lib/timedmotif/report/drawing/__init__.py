"""The geometry of diagrams and timelines."""
