"""Failures of the tools, as against mistakes in a problem."""


class BuildError(RuntimeError):
    """The C compiler or acados is missing or failed, or the output folder cannot take the build."""
