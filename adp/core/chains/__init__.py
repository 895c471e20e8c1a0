"""The long-run averages and the bias of a finite Markov chain."""
