"""The learned charger: small networks, a count of charge, and plain checks. It holds no model of the cell."""
