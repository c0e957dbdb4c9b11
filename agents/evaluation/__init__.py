"""How good a policy is: on the paper's request, and on a fleet that training never sees."""
