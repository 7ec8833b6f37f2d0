"""Paths on the local engine: listing them hop by hop, and the selectors' searches."""
