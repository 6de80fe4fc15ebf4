"""The formulas in their slowest and plainest form: one cluster at a time, with every matrix written out.

Nothing here imports the engine. `compare` alone calls orthcli, through its public API.
"""
