"""The engine's own steps towards a certified bound, where a solved problem would hide a slip."""

import numpy as np

from adp.core.generation.oracle import Separation
from adp.core.multichain import ActionTable, Standing
from adp.models.rows import Rows

STAY, LEAVE = 0, 1


def test_a_local_search_never_displaces_a_certified_bound():
    proved = Separation(Rows.none(1), 5.0, True, np.zeros(1))
    guessed = Separation(Rows.none(1), 3.0, False, np.ones(1))
    assert proved.beats(guessed)
    assert not guessed.beats(proved)


def test_a_policy_that_passes_up_a_richer_class_is_not_certified():
    table = ActionTable.of(np.array([[1.0, 5.0], [0.0, 5.0]]), [[1, 0], [0, 1], [0, 1], [0, 1]])
    assert table.excess(np.array([STAY, STAY])) >= 4
    assert table.excess(np.array([LEAVE, STAY])) == 0


def test_the_error_of_a_bias_counts_against_its_policy():
    rewards = np.array([[0.0, 2.0], [0.0, -np.inf]])
    table = ActionTable.of(rewards, [[0.5, 0.5], [0.5, 0.5], [0, 1], [0, 0]])
    policy = np.array([STAY, STAY])
    # The true bias is (0, 2), at which leaving state 0 at once gains 1 more than the policy does.
    blurred = Standing(1.0, np.inf, 1.0, np.array([0.5, 1.5]), policy)
    assert table._edge(blurred, rewards, np.array([0.5, 0.5])) >= 1
