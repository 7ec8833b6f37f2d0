"""What a file or table means: dialect, columns, time."""
