"""Problems in steps whose states can be listed. Everything follows from their `Operator`."""
