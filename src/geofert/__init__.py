"""geofert."""
