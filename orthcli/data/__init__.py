"""Any file, as people save it, to clean columns with a record of what was done."""
