"""pyspark's worker daemon for local mode, without the archives that Spark puts on its path.

Python compiles a zip's modules anew in every worker, which takes seconds. The installed pyspark is compiled already.
"""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

if __name__ == "__main__":
    plain = [entry for entry in sys.path if not any(map(Path(entry).match, ("pyspark.zip", "py4j-*.zip", "*.jar")))]
    if PathFinder.find_spec("pyspark", plain) and PathFinder.find_spec("py4j", plain):
        for entry in set(sys.path) - set(plain):
            sys.path_importer_cache.pop(entry, None)
        sys.path[:] = plain
    from pyspark.daemon import manager

    manager()
