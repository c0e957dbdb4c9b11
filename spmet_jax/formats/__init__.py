"""Files and text: what users type, and what cyclers and other tools write."""
