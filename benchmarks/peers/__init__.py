"""The other solvers. Each module offers its configurations for a case, and `race.choose` picks among them."""
