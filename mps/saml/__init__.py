"""Read and write metadata: safe parsing, names, times, the facts of an entity."""
