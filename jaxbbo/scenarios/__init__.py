"""What the jobs share to run many scenarios: axes, forecast errors, chunks, devices and clusters."""
