"""Pages for people, and what they share."""
