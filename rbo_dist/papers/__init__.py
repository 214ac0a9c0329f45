"""The reproduced papers: the methods that are here for them alone, and their tables."""
