"""A saved policy at work. Nothing here loads a solver, Pyomo or SymPy."""
