"""Sources into signed files. `run.publish` is the way in."""
