"""Dynamic Bayesian networks as acoustic units: templates, their compiler and their scorer."""
