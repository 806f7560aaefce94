"""`mps demo`: a fictional federation, and a stand-in service to try its discovery with."""
