"""The YAML's schema, its loading, and errors that give the line."""
