"""A plant through a long period: a rolling horizon or a controller, and what the plant costs to own."""
