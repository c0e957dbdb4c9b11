"""What the commands find, as typed results. They load without JAX, so that the help is quick."""
