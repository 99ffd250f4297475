"""Threads that work together wherever the host has put them."""

import math

from cpu_fallback.numba_backend.backend import NumbaBackend
from hhw.solver.cores import Cores


def team_of(threads):
    backend = NumbaBackend(Cores(threads))
    backend.near_trip = math.inf
    return backend
