"""What discovery and the pages know about entities: written at refresh, read in place by the workers."""
