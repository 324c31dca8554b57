"""Shared basics: arrays, threads, kernels, atomic files and extras."""
