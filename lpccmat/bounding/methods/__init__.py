"""What each method of `lpccmat.bound` runs: which families, on which engine, and when it stops."""
