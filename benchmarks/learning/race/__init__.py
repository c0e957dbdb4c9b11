"""Time to the same quality: our SAC beside SBX's. It needs the `bench` extra."""
