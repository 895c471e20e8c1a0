"""What can go wrong with a solver."""

from adp.errors import InputError


class SolverError(RuntimeError):
    """The computation failed."""


class SolverSetupError(SolverError):
    """The solver asked for, or an option given to it, cannot be used here."""


class ModelError(InputError, SolverSetupError):
    """The model is no linear program, or holds a number that solvers would misread."""
