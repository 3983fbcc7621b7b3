"""Measurements of mpcgen beside other solvers. Not part of the installed package."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
