"""Sources whose columns have types: frames, Parquet and tables."""
