"""How good the trained policies are, and how soon."""
