"""Scenarios run against simulated plants."""

from mpcgen.simulation.scenarios import record, sample_count, scenarios_of

__all__ = ["record", "sample_count", "scenarios_of"]
