"""The accuracy figures in docs/results.md. The tests hold the same measurements to their tolerances.

Unless a part says otherwise, ours runs as a user's would: the default mesh, steps of 5 s and float32. Errors
against PyBaMM take in both ends of every step. The face potential is the anode's potential at the separator.
"""
