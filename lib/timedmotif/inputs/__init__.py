"""Turns files, frames and tables into a temporal graph. The same code serves both engines."""
