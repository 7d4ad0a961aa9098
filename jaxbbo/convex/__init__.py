"""An interior-point method for stage-wise convex problems. It knows no plant."""
