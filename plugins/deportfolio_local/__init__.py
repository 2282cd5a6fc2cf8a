"""The built-in local searches, registered as any plugin's are."""

from deportfolio import LocalSearch, hookimpl
from deportfolio_local.bfgs import BFGS
from deportfolio_local.brent_step import BrentSTEP
from deportfolio_local.cma import CMA
from deportfolio_local.cobyqa import COBYQA
from deportfolio_local.coordinate import Coordinate
from deportfolio_local.gauss_newton import GaussNewton
from deportfolio_local.quadratic import Quadratic
from deportfolio_local.shor import Shor
from deportfolio_local.simplex import Simplex
from deportfolio_local.slsqp import SLSQP


@hookimpl
def deportfolio_local_searches() -> list[type[LocalSearch]]:
    """Of those that finish, the first that can take a problem is the usual one for it."""
    return [GaussNewton, BFGS, SLSQP, Quadratic, Simplex, CMA, Shor, COBYQA, Coordinate, BrentSTEP]
