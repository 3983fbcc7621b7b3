"""Measurements of mpcgen beside other solvers. Not part of the installed package."""
