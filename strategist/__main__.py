"""`python -m strategist` is the `pitwall` command."""

import sys

from strategist.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
