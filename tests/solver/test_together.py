"""Jobs that run as one."""

import numpy as np

from hhw.solver.driver import GIVE_WAY, Route, Solve
from hhw.solver.together import together

ROUTE, PART = Route("auto"), (slice(1), slice(2), slice(3))


def job(name, sizes, window=None):
    """It yields so many problems in each round, and returns all that it was sent."""
    replies = []
    for size in sizes:
        problems = [f"{name}{n}" for n in range(size)]
        yield GIVE_WAY
        replies.append((yield Solve(problems, lambda n, state: (name, n, state), ROUTE, window and (lambda _: window))))
    return replies


def test_each_job_gets_its_own_readings_however_many_rounds_it_takes():
    joined, reply, rounds = together([job("a", [2, 1]), job("b", []), job("c", [1], PART)]), None, []
    try:
        while True:
            rounds.append(solve := joined.send(reply))
            reply = [solve.read(n, problem) for n, problem in enumerate(solve.problems)]
    except StopIteration as stop:
        results = stop.value
    assert results == [[[("a", 0, "a0"), ("a", 1, "a1")], [("a", 0, "a0")]], [], [[("c", 0, "c0")]]]
    assert [np.ones((4, 4, 4))[rounds[0].window(n)].size for n in range(3)] == [64, 64, 6]
