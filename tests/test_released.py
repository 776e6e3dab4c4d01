"""A program written against the first release keeps working. released.toml lists what it may use."""

import inspect
import json
import tomllib
from operator import attrgetter
from pathlib import Path

import pyogrio
import pytest
from typer.main import get_command

import geofert
from geofert.accessor import FertilityAccessor
from geofert.cli import app
from geofert.simulation import grid, simulate

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text(encoding="utf-8"))


def assert_takes(function, arguments):
    """Every released way to call it binds: by position, by name, and without the optional arguments."""
    signature, words = inspect.signature(function), arguments.split()
    star = next((place for place, word in enumerate(words) if word[0] == "*"), len(words))
    by_position = [word.rstrip("=") for word in words[:star]]
    by_name = {word.rstrip("="): None for word in words[star + 1 :]}
    assert list(signature.bind(*by_position, **by_name).arguments)[:star] == by_position
    signature.bind(**dict.fromkeys(by_position), **by_name)
    signature.bind(*(word for word in words[:star] if not word.endswith("=")))


@pytest.mark.parametrize(("name", "arguments"), RELEASED["functions"].items())
def test_functions_take_their_arguments(name, arguments):
    assert_takes(attrgetter(name)(geofert), arguments)


@pytest.mark.parametrize(("name", "arguments"), RELEASED["accessor"].items())
def test_the_accessor_takes_its_arguments(name, arguments):
    assert_takes(getattr(FertilityAccessor(grid(4)), name), arguments)


@pytest.mark.parametrize(("name", "attributes"), RELEASED["attributes"].items())
def test_attributes_are_there(name, attributes):
    owner = geofert if name == "geofert" else attrgetter(name)(geofert)
    fields = getattr(owner, "__dataclass_fields__", {})
    assert all(one in fields or attrgetter(one)(owner) is not None for one in attributes.split())


@pytest.mark.parametrize(("name", "flags"), RELEASED["flags"].items())
def test_commands_take_their_flags(name, flags):
    root = get_command(app)
    command = root if name == "geofert" else root.commands[name]
    assert set(flags.split()) <= {flag for option in command.params for flag in option.opts}


@pytest.mark.parametrize(("method", "columns"), RELEASED["columns"].items())
def test_methods_add_their_columns(method, columns):
    panel = simulate(grid(60), years=(2020, 2021)).fertility.indirect_tfr("japan")
    result = panel if method == "indirect_tfr" else getattr(panel.fertility, method)()
    assert set(columns.split()) <= set(result)


def test_the_geopackage_has_its_layers_and_columns(demo):
    for layer, columns in RELEASED["layers"].items():
        assert set(columns.split()) <= set(pyogrio.read_info(demo, layer=layer)["fields"]), layer


def test_the_geopackage_has_its_statistics_and_record(demo):
    statistics = pyogrio.read_dataframe(demo, layer="statistics").groupby("model")["term"].agg(set)
    for model, terms in RELEASED["statistics"].items():
        assert set(terms.split()) <= statistics[model], model
    run_info = pyogrio.read_dataframe(demo, layer="run_info").set_index("key")["value"]
    assert set(RELEASED["run_info"]["keys"].split()) <= set(run_info.index)
    assert set(RELEASED["run_info"]["options"].split()) <= set(json.loads(run_info["options"]))
