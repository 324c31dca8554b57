"""The branch-and-bound tree. It is written once, as kernels, over any LP of `lpccmat.lp.seam`."""
