"""Threads, processes and Dask, behind one map over parts of the data or over jobs."""
