"""What the methods with Dirichlet-process priors share: `dhdphmm`, `hdphmm` and `variational`.

They work on a truncated model of fixed size, most of which stays empty. A *slot* is a place for a state.
In a table of arcs, the last row is the entry state and the last column is the exit state.
"""
