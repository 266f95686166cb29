"""The Flask application: what all routes share."""
