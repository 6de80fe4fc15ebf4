"""The release, which the package, its records and its citation all give."""

__version__ = "0.3.0"
