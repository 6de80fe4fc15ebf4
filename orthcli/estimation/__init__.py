"""The engine, on arrays only.

A method says what each cluster of a block adds to the score and to the information L.
The solver, the covariances and the diagnostics are written once, on those two things.
"""
