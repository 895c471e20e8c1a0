"""How an LP is solved.

Algorithms use `program.LinearProgram`; users choose a `base.Solver`. Nothing is imported here, so
that catching a solver's errors loads no numerical library.
"""
