"""One reader for each kind of source. `detection.py` picks among them, and a new file format starts there."""
