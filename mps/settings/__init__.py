"""The settings of mps.toml, a file per table."""
