"""The Spark SQL expressions of WHERE and RETURN."""
