"""Design matrices as R's ``model.matrix`` makes them."""

from lifecourse.design.factors import Factor, complete_rows
from lifecourse.design.matrices import Design, learn_design

__all__ = ["Design", "Factor", "complete_rows", "learn_design"]
