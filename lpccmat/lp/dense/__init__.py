"""Simplex methods on a dense tableau, for LPs that are small enough to hold one."""
