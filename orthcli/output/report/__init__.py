"""The report of a fit, which an analyst can send to a clinician."""
