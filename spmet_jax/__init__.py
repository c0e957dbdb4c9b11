"""A differentiable lithium-ion cell, and the charge that ages it least."""
