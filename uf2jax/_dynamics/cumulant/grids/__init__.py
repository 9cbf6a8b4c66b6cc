"""The nodes on which the cumulant expansion samples its response, and what they cost."""
