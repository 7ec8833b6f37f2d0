"""Getting or starting a Spark session, and what that session allows."""
