"""The multistate likelihood with a latent cure status, and its maximisation."""
