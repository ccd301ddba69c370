"""The destinations that `apply` writes to."""
