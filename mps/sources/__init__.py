"""Bytes from files and URLs, with the last good copy."""
