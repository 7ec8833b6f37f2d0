"""Paths without a horizon: a frontier that joins extend hop by hop."""
