"""What can be proved of a plant: a lower bound on cost, marginal prices, and impossibility."""
