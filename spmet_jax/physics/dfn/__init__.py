"""The Doyle-Fuller-Newman model.

Each electrode is one spectral `element`. The unknowns are its nodes' overpotentials, which `distribution`
finds by Newton's method and differentiates implicitly. A `step` solves for them at its start and its end.
"""
