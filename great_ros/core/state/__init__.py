"""The state file: its schema, the file itself, and the way from older versions."""
