"""Maps and plots for print, drawn by matplotlib."""
