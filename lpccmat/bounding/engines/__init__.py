"""Solving a relaxation round by round, and proving the bound of each round."""
