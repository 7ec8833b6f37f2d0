"""The values of --algorithm: which matchings enter States, and when."""
