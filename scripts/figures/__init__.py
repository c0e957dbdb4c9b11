"""The commands' figures."""
