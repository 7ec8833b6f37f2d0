"""Finding a pattern's matchings with GraphFrames and joins."""
