"""What every map shares: classes, colours, projections, insets and names."""
