"""The paper's claims, held against our runs."""
