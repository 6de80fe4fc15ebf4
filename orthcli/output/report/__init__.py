"""Reports: a document is built from a result, and then rendered in a file format."""
