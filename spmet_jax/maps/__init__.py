"""Tables of the most current that is safe, as firmware holds them."""
