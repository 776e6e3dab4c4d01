"""A program written against any release keeps working. released.toml lists what it may use."""

import inspect
import json
from importlib import import_module
from operator import attrgetter

import pyogrio
import pytest
from conftest import RELEASED
from typer.main import get_command

import geofert
from geofert.accessor import FertilityAccessor
from geofert.cli import app
from geofert.simulation import grid, simulate
from geofert.table.catalogue import catalogue

RELEASES = [RELEASED, RELEASED["67c2dd3"]]


def released(section):
    """The entries of a section, in every release."""
    return [entry for release in RELEASES for entry in release[section].items()]


def public(name):
    """What a dotted name stands for, within geofert."""
    module = max((one for one in RELEASED["imports"] if f"geofert.{name}".startswith(f"{one}.")), key=len)
    return attrgetter(f"geofert.{name}".removeprefix(f"{module}."))(import_module(module))


def assert_takes(function, arguments):
    """Every released way to call it binds: by position, by name, and without the optional arguments."""
    signature, words = inspect.signature(function), arguments.split()
    star = next((place for place, word in enumerate(words) if word[0] == "*"), len(words))
    by_position = [word.rstrip("=") for word in words[:star]]
    by_name = {word.rstrip("="): None for word in words[star + 1 :]}
    assert list(signature.bind(*by_position, **by_name).arguments)[:star] == by_position
    signature.bind(**dict.fromkeys(by_position), **by_name)
    signature.bind(*(word for word in words[:star] if not word.endswith("=")))


@pytest.mark.parametrize(("module", "names"), RELEASED["imports"].items())
def test_import_paths_work(module, names):
    imported = {}
    exec(f"from {module} import {', '.join(names.split())}", imported)
    for name in names.split():
        assert imported[name] is getattr(import_module(module), name)


@pytest.mark.parametrize(("name", "arguments"), released("functions"))
def test_functions_take_their_arguments(name, arguments):
    assert_takes(public(name), arguments)


@pytest.mark.parametrize(("name", "arguments"), released("accessor"))
def test_the_accessor_takes_its_arguments(name, arguments):
    assert_takes(getattr(FertilityAccessor(grid(4)), name), arguments)


@pytest.mark.parametrize(("name", "attributes"), released("attributes"))
def test_attributes_are_there(name, attributes):
    owner = geofert if name == "geofert" else public(name)
    fields = getattr(owner, "__dataclass_fields__", {})
    assert all(one in fields or attrgetter(one)(owner) is not None for one in attributes.split())


@pytest.mark.parametrize(("name", "flags"), released("flags"))
def test_commands_take_their_flags(name, flags):
    root = get_command(app)
    command = root if name == "geofert" else root.commands[name]
    assert set(flags.split()) <= {flag for option in command.params for flag in option.opts}


@pytest.mark.parametrize(("method", "columns"), released("columns"))
def test_methods_add_their_columns(method, columns):
    panel = simulate(grid(60), years=(2020, 2021)).fertility.indirect_tfr("japan")
    result = panel if method == "indirect_tfr" else getattr(panel.fertility, method)()
    assert set(columns.split()) <= set(result)


def test_the_geopackage_has_its_layers_and_columns(demo):
    for layer, columns in released("layers"):
        assert set(columns.split()) <= set(pyogrio.read_info(demo, layer=layer)["fields"]), layer


def test_the_geopackage_has_its_statistics_and_record(demo):
    statistics = pyogrio.read_dataframe(demo, layer="statistics").groupby("model")["term"].agg(set)
    for model, terms in released("statistics"):
        assert set(terms.split()) <= statistics[model], model
    run_info = pyogrio.read_dataframe(demo, layer="run_info").set_index("key")["value"]
    for release in RELEASES:
        assert set(release["run_info"]["keys"].split()) <= set(run_info.index)
        assert set(release["run_info"]["options"].split()) <= set(json.loads(run_info["options"]))


@pytest.mark.parametrize(("layer", "names"), RELEASED["67c2dd3"]["declared"].items())
def test_every_column_is_still_declared(layer, names):
    declared = {one.name for one in catalogue() if (one.layers[0] if one.step else "input") == layer}
    assert set(names.split()) <= declared


@pytest.mark.slow
def test_a_run_on_the_register_has_its_layers_and_columns(register, cli):
    cli("run", *register("2104", "2103", "2204", "2203"), "-o", "japan.gpkg")
    for layer, columns in RELEASED["67c2dd3"]["register"].items():
        assert set(columns.split()) <= set(pyogrio.read_info("japan.gpkg", layer=layer)["fields"]), layer
