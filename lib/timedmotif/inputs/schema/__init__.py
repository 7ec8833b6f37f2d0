"""Which column plays which role, and the types of ids and attributes."""
