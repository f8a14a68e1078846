"""`python -m hocjax`."""

import sys

from ._cli import launch

if __name__ == "__main__":
    sys.exit(launch())
