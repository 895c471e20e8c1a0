"""How an LP is solved."""
