"""The embedded engine: the same plan and kernel in one process."""
