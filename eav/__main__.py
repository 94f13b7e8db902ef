"""`python -m eav` is the `eav` command."""

import sys

from eav.app.command import main

if __name__ == "__main__":
    sys.exit(main())
