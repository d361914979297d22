"""Every public name, argument, command and flag of the release is still there."""

import dataclasses

import pytest
import typer.main

import fkjax
from tests.release import pins

ERRORS = {"InputError": ValueError, "ComputationError": RuntimeError, "ResultWarning": UserWarning}


def test_public_names_keep_their_arguments(pin):
    public = {name: getattr(fkjax, name) for name in fkjax.__all__ if name not in ERRORS}
    pin("functions and classes", public)
    assert {*public, *ERRORS, "__version__"} <= set(dir(fkjax))


def test_errors_keep_their_base_classes():
    for name, base in ERRORS.items():
        assert name in fkjax.__all__ and issubclass(getattr(fkjax, name), base)


def test_dataclasses_keep_their_fields(pin):
    classes = {name: getattr(fkjax, name) for name in fkjax.__all__}
    fields = {
        name: {field.name: True for field in dataclasses.fields(kind) if field.name[0] != "_"}
        for name, kind in classes.items()
        if dataclasses.is_dataclass(kind)
    }
    pin("fields", fields)
    assert issubclass(fkjax.Simulation, fkjax.Solution)


@pytest.fixture
def parser(cli, monkeypatch):
    """The parser that the command line builds, wherever in the package it does so."""
    built, build = [], typer.main.get_command

    def watched(application):
        built.append(build(application))
        return built[-1]

    monkeypatch.setattr(typer.main, "get_command", watched)
    assert cli("--help").code == 0
    return built[0]


def usage(command):
    """A command's arguments by position and its options by every spelling."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    found = {"required": sum(each.required for each in command.params)}
    for position, argument in enumerate(arguments, 1):
        found[f"argument {position}"] = {"count": argument.nargs, "required": argument.required}
    for option in (each for each in command.params if each not in arguments):
        entry = {"default": str(option.default), "flag": option.is_flag, "repeats": option.multiple}
        found |= dict.fromkeys([*option.opts, *option.secondary_opts], entry)
    return found


def test_commands_keep_their_arguments_and_flags(pin, parser):
    commands = {name: usage(command) for name, command in parser.commands.items()}
    pin("commands", {"fkjax": usage(parser), **commands})


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ({"a": 1.0}, {"a": 1.0, "b": 2}, False),
        ({"a": {"b": None}}, {"a": {}}, True),
        ({"a": 1.0}, {"a": 1.001}, True),
        ({"a": 1.0}, {"a": float("nan")}, True),
        ([1, 2], [1, 2, 3], True),
        (("a",), ["a"], True),
        ({"error": "one text"}, {"error": "another"}, False),
        ({"errors": {"time": 0.1}}, {"errors": {"space": 0.1}}, True),
        (fkjax.Volumes(), fkjax.Galerkin(), True),
        (lambda a, *, b=1: 0, lambda a, b=1, c=2: 0, False),
        (lambda a, b=1: 0, lambda a, c=2, b=1: 0, True),
        (lambda a, b=1: 0, lambda a, *, b=1: 0, True),
        (lambda a, b=1: 0, lambda a, b=2: 0, True),
        (lambda a: 0, lambda a, *, b: 0, True),
    ],
)
def test_a_pin_lets_additions_pass_and_nothing_else(old, new, is_break):
    comparer = pins.Comparer(1e-6, 0, pins.ALWAYS_FREE)
    assert any(comparer.breaks(pins.record(old), new, "")) == is_break


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        ([1.0, 2.0], False),
        ([0.981, 2.039], False),
        ([1.0, 2.05], True),
        ([1.0, float("nan")], True),
        ([1.0], True),
        ([1.0, None], True),
    ],
)
def test_a_fixed_resolution_may_be_twice_as_far_from_the_truth(new, is_break):
    comparer = pins.Comparer(1e-10, 0, (), {".values": [1.0, 2.0]})
    assert any(comparer.breaks({"values": [1.01, 2.0]}, {"values": new}, "")) == is_break
