"""Summaries, figures and data frames of results. matplotlib and pandas load only when they are used."""
