"""Charging in closed loop: what a charger measures, believes and does, and the learner's environment."""
