"""Query text to a checked query. Knows no engine."""
