"""An MDP that is given as a function from state, action and noise to next state and reward."""
