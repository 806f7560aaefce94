"""The discovery service: its two protocols, the chooser, search, and JSON for other front ends."""
