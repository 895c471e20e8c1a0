"""What can go wrong with a solver."""


class SolverError(RuntimeError):
    """The computation failed."""


class SolverSetupError(SolverError):
    """The solver asked for, or an option given to it, cannot be used here."""
