"""How a controller's last call ended."""

from enum import IntEnum


class Status(IntEnum):
    """The values equal those of the generated C enum."""

    OK = 0
    SOFT_LIMIT = 1
    INFEASIBLE = 2
    MAX_ITERATIONS = 3
    BAD_INPUT = 4
    NUMERICAL = 5
