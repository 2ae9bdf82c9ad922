"""One method a file, and their table."""
