"""How queues change: events with their jumps and rewards, and the states that they move among."""
