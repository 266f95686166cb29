"""Maximum likelihood for exactly timed histories, with or without cure."""
