"""The builders of the Pyomo models."""
