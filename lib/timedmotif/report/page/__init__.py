"""The HTML report, and its parts in a notebook."""
