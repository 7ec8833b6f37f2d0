"""Finding matches in neighbour lists. The tasks of Spark's time slices run this too."""
