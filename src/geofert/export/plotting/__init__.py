"""Maps and plots for print. In reading order:

- ``pictures``: the way in, which finds the map or plot that was asked for.
- ``panels``: the columns and years to map, with their titles and their one scale.
- ``maps``: a choropleth on a page or on the caller's axes, with its legend and the areas' names.
- ``multiples``: several of them in a grid.
- ``layout``: room for a title, a legend and the small print, within the caller's axes.
- ``diagnostics``: what each plot shows. It does without matplotlib, as the atlas draws these too.
- ``plots``: those plots, drawn by matplotlib.
- ``figures``: the house style, and writing a figure to a file.
"""
