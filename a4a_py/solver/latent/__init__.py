"""Models with latent states in time order, which Laplace's approximation integrates out.

| module | job |
| --- | --- |
| `graph`, `functions` | how a model writes its residuals |
| `tape` | their sparse derivatives, to the third order |
| `correlated` | the correlations among residuals |
| `banded` | the states' Hessian: a band with a dense border |
| `joint` | the joint density, and its mode in the states |
| `laplace` | the marginal likelihood, and its exact gradient |
| `optimum` | the search, and the covariances |
| `innovations` | one-step-ahead residuals, and draws of the processes |
"""
