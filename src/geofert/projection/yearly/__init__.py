"""Yearly forecasts of births. They are not public: ``.fertility.forecast()`` is their front."""
