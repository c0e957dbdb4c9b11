"""The commands' results as JSON, tables and pages."""
