"""Textual's classes have hundreds of private names, and a subclass that reuses one breaks them."""

import ast
import functools
import inspect
import textwrap

from textual.message_pump import MessagePump

from strategist.ui.app import PitwallApp


def descendants(cls):
    return {found for child in cls.__subclasses__() for found in (child, *descendants(child))}


def package(cls):
    return cls.__module__.partition(".")[0]


@functools.cache
def private_names(cls):
    """Those that the class defines, and those that its methods set on `self`."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
    stored = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]
    names = {*vars(cls), *(node.attr for node in stored if ast.unparse(node.value) == "self")}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_no_widget_shadows_a_private_name_of_textual():
    ours = [cls for cls in descendants(MessagePump) if package(cls) == package(PitwallApp)]
    assert PitwallApp in ours
    clashes = set()
    for cls in ours:
        bases = [base for base in cls.__mro__ if package(base) == "textual"]
        given_to_every_subclass = vars(type("Bare", (bases[0],), {})).keys()
        shared = private_names(cls) & set().union(*map(private_names, bases))
        clashes |= {f"{cls.__name__}.{name}" for name in shared - given_to_every_subclass}
    assert not clashes
