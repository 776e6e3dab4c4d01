"""From a grid with headings to counts by area, sex, age and date."""
