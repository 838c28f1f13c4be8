"""``python -m rebayes_py`` is the ``rebayes`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
