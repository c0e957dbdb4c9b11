"""The charging problem: requests, limits, ordinary ways to charge, and the learner's environment."""
