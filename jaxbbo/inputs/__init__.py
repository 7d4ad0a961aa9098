"""The readers of users' files. Private: imports no JAX."""
