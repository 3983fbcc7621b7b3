"""The native back end: a whole controller in one C99 file."""

from __future__ import annotations

from mpcgen.backends.ctext import Precision
from mpcgen.backends.frame import assemble
from mpcgen.backends.native.condensed import condensed_optimiser
from mpcgen.backends.native.pip import pip_optimiser
from mpcgen.backends.sources import Sources
from mpcgen.lowering.form import LinearModel, Lowered
from mpcgen.lowering.pip import PipModel


def generate(form: Lowered, precision: Precision) -> Sources:
    """Write the controller for `form`."""
    if isinstance(form.model, PipModel):
        return assemble(form, precision, pip_optimiser(form, form.model, precision))
    if isinstance(form.model, LinearModel) and not form.model.networks:
        return assemble(form, precision, condensed_optimiser(form, form.model, precision))
    from mpcgen.backends.native.stagewise import stagewise_optimiser  # CasADi is slow to import

    return assemble(form, precision, stagewise_optimiser(form, precision))
