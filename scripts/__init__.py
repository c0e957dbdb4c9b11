"""The `spmet` commands."""
