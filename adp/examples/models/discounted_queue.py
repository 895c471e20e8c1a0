"""A queue whose server can work faster at a cost (de Farias and Van Roy, 2003)."""

import adp

BUFFER = 49_999


def step(state, speed, change):
    (jobs,) = state
    return (min(max(jobs + change, 0), BUFFER),), -(jobs + 60 * speed**3)


model = adp.Model(
    start={"jobs": 0},
    actions=[0.2, 0.4, 0.6, 0.8],
    noise=lambda state, speed: ((-1, 0, 1), (speed, 0.8 - speed, 0.2)),
    step=step,
    discount=0.98,
    relevance=lambda state: 0.9 ** state[0],
)
