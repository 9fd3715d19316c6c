"""Management strategy evaluation: closed loops of a true stock, its data, a rule and a fishery.

| module | job |
| --- | --- |
| `procedure` | `Procedure`: an estimator, a rule and limits |
| `operating` | the true stock of some replicates |
| `estimators`, `assessing` | what the manager believes of it |
| `loop` | one procedure through the years |
| `evaluate`, `checkpoint` | `mse`: replicates in blocks, on workers, saved as they end |
| `result`, `performance`, `tuning` | what comes of it |
"""
