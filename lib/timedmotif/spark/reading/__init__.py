"""Reading files and tables on Spark, for the input rules."""
