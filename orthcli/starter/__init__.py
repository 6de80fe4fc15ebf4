"""What `orth init` guesses about a file, and the config that it starts from."""
