"""Join order, pruning stages and algorithm, each with its reason."""
