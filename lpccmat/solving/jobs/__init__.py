"""What a search calls on beside its trees. Each file has a function ``join``, which adds its job if it applies."""
