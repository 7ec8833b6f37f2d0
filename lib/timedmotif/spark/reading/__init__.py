"""Reads input files and tables on Spark."""
