"""From C to an imported module: compiling, measuring and publishing. Private to mpcgen, but for `build`."""

from mpcgen.building.pipeline import build

__all__ = ["build"]
