"""The entrants of the race, one file for each library. Nothing is imported here, since each peer is optional."""
