"""The optimisation problem: one file for each kind of unit or rule, and the float64 check."""
