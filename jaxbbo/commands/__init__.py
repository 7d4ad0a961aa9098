"""The bodies of the commands. Private."""
