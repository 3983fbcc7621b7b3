"""`python -m mpcgen`."""

import sys

from mpcgen.cli import main

if __name__ == "__main__":
    sys.exit(main())
