"""Messages that releases stored as finished English, without their templates."""
