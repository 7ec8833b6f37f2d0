"""Text files: encodings, delimited text and JSON. Every value is read as text."""
