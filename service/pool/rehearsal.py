"""Answers an example as a worker would, so that the first real request is hardly slower than later ones.

It would otherwise wait for imports, for Python to specialise the code, and for a forked process to copy its pages.
"""

import json
import time
from dataclasses import replace

from hhw.solver import registry
from service import operations
from service.jobs import Question
from service.pool.calls import outcome_of
from service.schemas import examples
from service.settings import Settings

UNTIL_SPECIALISED = 8  # calls of a function
_MOST_SECONDS = 0.05  # after which no further round starts


def rehearse(settings: Settings, rounds: int) -> None:
    """On the CPU. The outcome is dropped: limits that refuse the example still allow smaller requests."""
    control = replace(settings.control(), backend=registry.installed().choose("auto", cpu=True).name)
    body, start = json.dumps(examples.BY_ROUTE["/v1/price"]["European call"]).encode(), time.monotonic()
    question = Question(operations.price, body, settings.max_nesting, start)
    for _ in range(rounds):
        outcome_of(question.answer, control, lambda _: None)
        if time.monotonic() - start > _MOST_SECONDS:
            break
