"""The Spark engine: matching, the two steps and the three algorithms."""
