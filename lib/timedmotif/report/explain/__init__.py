"""`explain`: a query's automata, plan and warnings."""
