"""What the problem is: markets, curves, pools, states, bases and the Pyomo builders."""
