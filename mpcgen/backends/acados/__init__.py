"""The acados back end: the shared frame, around a solver that acados_template generates.

- acados' state is the part of the model's state that the inputs can change, and the last value of each input that a
  rate limit, a move weight, a hold or the last stage needs. Offsets and disturbances are worked out beforehand; only
  under `RTI` are offsets on inputs and outputs states.
- Every stage has the same size, so an input that is held still has a control, without effect.
- `"radau"` is acados' implicit integrator. `"rk4"` is written out by CasADi, as a discrete model.
- Each iteration is one of acados' real-time iterations. All else about `SQP` and `RTI` is the native back end's code:
  the guesses, the line search, kinks and saddles.
- Weights alone are a least-squares cost. For a Newton step, mpcgen adds the model's curvature to acados' QP. It adds
  squared `Cost`s on a nonlinear model there too.
- With an economic `Cost`, or any `Cost` on a linear model, each stage's whole cost is an `EXTERNAL` one, whose weights
  and references are parameters. On a nonlinear model acados then works out the `EXACT` Hessian of the Lagrangian.
- mpcgen makes a Hessian convex before the QP solver sees it, by its own rules, in place of acados' `regularize_method`.
  So a real-time step is the same on both back ends.
"""

from mpcgen.backends.acados.options import Acados
from mpcgen.backends.acados.sources import generate

__all__ = ["Acados", "generate"]
