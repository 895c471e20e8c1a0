"""The main job: from a market to a policy, its profit and a certified bound."""
