import geopandas as gpd
import pytest
from shapely import box


@pytest.fixture
def write(tmp_path):
    """Save lines of text under a name."""

    def saved(name, *lines, encoding="utf-8"):
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return path

    return saved


@pytest.fixture
def strip():
    """Areas in a row from west to east, in Germany unless told otherwise."""

    def areas(*codes, west=10.0, south=50.0, **columns):
        shapes = [box(west + i / 100, south, west + (i + 1) / 100, south + 0.01) for i in range(len(codes))]
        return gpd.GeoDataFrame({"code": codes, **columns}, geometry=shapes, crs=4326)

    return areas
