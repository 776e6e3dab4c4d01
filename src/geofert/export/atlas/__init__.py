"""The atlas: one offline HTML page."""
