"""The States DataFrame, and how it is advanced through time."""
