"""`python -m tendon_control` is `tendonctl`."""

import sys

from tendon_control.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
