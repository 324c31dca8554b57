"""The best point so far, and one file for each way to find a better one."""
