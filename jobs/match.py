"""One run over a whole graph: spark-submit jobs/match.py takes the arguments of `timedmotif run`."""

import sys

from timedmotif.cli.main import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
