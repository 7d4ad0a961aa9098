"""The schema of a case, and its dotted keys. Reads no file and imports no JAX."""
