"""The single-particle model with electrolyte.

A step evaluates the vector field once, and then treats each block in its own way:

- A particle of constant diffusivity: polynomial Galerkin modes, exact in time.
- A particle of varying diffusivity: shells, by a two-stage Rosenbrock method.
- The electrolyte: finite volumes, by the same method.
- Core and can: backward Euler.
- Ageing: forward Euler.
"""
