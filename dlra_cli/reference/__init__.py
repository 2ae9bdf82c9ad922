"""What errors are measured against."""
