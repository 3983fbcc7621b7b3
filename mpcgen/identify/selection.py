"""The choice of a structure by R_T^2 and YIC, on data whose noise may be coloured."""

from dataclasses import dataclass

import numpy as np

from mpcgen.identify.errors import Array
from mpcgen.identify.noise import WHITE, whitened, whitening_filter
from mpcgen.identify.sriv import Estimate, Record, simulate, sriv, young_criterion
from mpcgen.identify.structure import Given, Search

SEARCH_ROWS = 10_000
TIE = 3.0  # scores closer than this are within chance of each other


@dataclass(frozen=True)
class Choice:
    """An estimate, and the filter that whitens its error."""

    estimate: Estimate
    noise: Array


def choose(record: Record, given: Given) -> Choice:
    """Of the structures whose R_T^2 ties with the best, allowing for their size, return that of lowest YIC."""
    record = _busiest(record)
    estimate = Search(record, given).first_order()
    noise = _noise(record, estimate)
    # Coloured noise passes for extra dynamics, so the search runs on whitened data. The first filter also whitens
    # what a first-order model misses; the second, the noise alone.
    for _ in range(2):
        skip = unknown_rows(record, estimate, noise)
        search = Search(whitened(record, noise, skip), given)
        finalists = search.finalists()
        estimate, used = finalists[0], noise
        noise = _noise(record, estimate)
        if len(used) == len(noise) == 1 and unknown_rows(record, estimate, noise) <= skip + 2:
            break

    skip = max(skip, unknown_rows(record, estimate, noise))
    choices = [_with_own_noise(record, Choice(finalist, noise), skip) for finalist in finalists]
    scores = [search.score(choice.estimate) for choice in choices]
    tied = [choice for choice, score in zip(choices, scores, strict=True) if score <= min(scores) + TIE]
    best = min(tied, key=lambda choice: young_criterion(whitened(record, choice.noise, skip), choice.estimate))
    return Choice(best.estimate, _noise(record, best.estimate))


def unknown_rows(record: Record, estimate: Estimate, noise: Array) -> int:
    """Count the first rows, which depend on inputs from before the log; 0 if the test cannot spare them."""
    structure = estimate.structure
    count = max(d + n for d, n in zip(structure.delays, structure.terms, strict=True)) + len(noise)
    moves = np.diff(record.u[:, record.lead :]) ** 2
    spare = count < len(record.y) // 3 and np.all(moves[:, : 2 * count].sum(axis=1) <= 0.6 * moves.sum(axis=1))
    return count if spare else 0


def _noise(record: Record, estimate: Estimate, order: int | None = None) -> Array:
    record = record.rows(unknown_rows(record, estimate, WHITE))
    return whitening_filter(record.y - simulate(record, estimate, len(record.y))[0], record.floor, order)


def _with_own_noise(record: Record, choice: Choice, skip: int) -> Choice:
    """Refit the noise filter too, since a shared one favours the structure that it was made for."""
    for _ in range(2 if len(choice.noise) > 1 else 1):
        noise = _noise(record, choice.estimate, len(choice.noise) - 1)
        choice = Choice(sriv(whitened(record, noise, skip), choice.estimate.structure, choice.estimate.lags), noise)
    return choice


def _busiest(record: Record) -> Record:
    """Return a stretch of a long record in which every input moves."""
    size = SEARCH_ROWS
    while 1.5 * size < len(record.y):
        starts = range(0, len(record.y) - size + 1, size // 4)
        # The margin keeps a lone step away from the end, where its response would be cut off.
        spreads = [record.u[:, record.lead + start :][:, : size // 2].var(axis=1).min() for start in starts]
        if max(spreads) > 0.1:
            start = starts[int(np.argmax(spreads))]
            return record.rows(start, start + size)
        size *= 2
    return record
