"""The likelihood of exactly timed histories: its rows, its maximisation and its information."""
