"""The concentrated Newton solver, priors and marginal likelihood. It knows nothing of fish."""
