"""Plain LPs only: HiGHS, the dense simplex method, PDHG, and bounds from duals."""
