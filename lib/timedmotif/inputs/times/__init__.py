"""Parsing times, and the options that round or cut them."""
