"""The graph in this process: DuckDB's tables, numbered edges, and neighbour lists."""
