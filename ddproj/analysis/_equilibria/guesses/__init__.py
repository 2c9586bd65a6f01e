"""Where to look for equilibria: the scales and parts of a model, and populations that are chosen by them."""
