"""The multilevel fast multipole algorithm on a truncated octree.

plan = Plan.of(basis, wavenumber, Settings(digits=3), ranks)    # on rank 0
operator = Operator.from_plan(plan, formulation, comm)
y = operator.apply(x)    # x holds this rank's rows: the functions plan.order[operator.rows]
"""

from .operator import Operator
from .plan import Plan
from .plane_waves import TreeWaves
from .settings import Settings

__all__ = ["Operator", "Plan", "Settings", "TreeWaves"]
