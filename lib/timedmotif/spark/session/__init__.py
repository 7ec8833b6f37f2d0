"""Gets or starts a Spark session, and works within its restrictions."""
