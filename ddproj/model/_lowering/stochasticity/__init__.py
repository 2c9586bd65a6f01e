"""Chance in a model: the noise of its environment, and the fates of whole individuals."""
