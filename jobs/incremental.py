"""A scheduled run that carries on from its checkpoint. It takes the arguments of `timedmotif update`."""

import sys

from timedmotif.cli.main import main

if __name__ == "__main__":
    main(["update", *sys.argv[1:]])
