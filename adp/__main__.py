"""Lets `python -m adp` stand for `adp`."""

from adp.cli.app import main

main()
