"""Maps and plots for print. In reading order:

- ``pictures``: the way in, which finds the map or plot that was asked for.
- ``maps``: a choropleth on a page or on the caller's axes, with its legend and the areas' names.
- ``diagnostics``: what each plot shows. It does without matplotlib, as the atlas draws these too.
- ``plots``: those plots, drawn by matplotlib.
- ``figures``: the house style, and writing a figure to a file.
"""
