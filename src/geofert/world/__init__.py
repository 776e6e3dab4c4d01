"""What geofert knows of other countries: their names, their fertility schedules, and one real example."""
