"""Lets `python -m adp` stand for `adp`."""

from adp.cli.app import main

if __name__ == "__main__":
    main()
