"""The pure-Python controller: a second opinion that shares no code with the compiler."""

from mpcgen.reference.controller import Reference

__all__ = ["Reference"]
