"""What can be branched on, and what each branch has gained so far."""
