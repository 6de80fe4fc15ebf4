"""The commands: each parses, calls and prints. It imports what it calls, so that `orth --help` loads none of that."""
