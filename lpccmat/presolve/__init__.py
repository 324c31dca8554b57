"""What is derived from a problem before it is bounded or solved."""
