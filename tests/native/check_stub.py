"""Checks `kikitori/_native.pyi` against the built extension, for `make lint`.

nanobind's stubgen describes the extension. The two must agree on every public name, base class, parameter and default,
and on types that are plain scalars. Other types are not compared, since the bindings take many as any object.
mypy's stubtest would compare only the names, because it cannot read the signatures of nanobind's functions.
"""

import ast
import sys
from pathlib import Path

from nanobind.stubgen import StubGen

import kikitori
from kikitori import _native

STUB = Path(kikitori.__file__).with_name("_native.pyi")
SCALAR_TYPES = {"bool", "bytes", "float", "int", "str", "None"}


def scalar_type(annotation):
    """Return the name of a scalar type, or "..." for any other."""
    name = ast.unparse(annotation) if annotation else ""
    return name if name in SCALAR_TYPES else "..."


def signature(function):
    """Return the parts of a function's signature that callers depend on. Positional-only parameters have no name."""
    arguments = function.args
    for argument in arguments.posonlyargs + arguments.args + arguments.kwonlyargs:
        argument.annotation = ast.Name(scalar_type(argument.annotation))
    for argument in arguments.posonlyargs:
        argument.arg = "_"
    return f"({ast.unparse(arguments)}) -> {scalar_type(function.returns)}"


def declarations(statements, prefix=""):
    """Yield the dotted name and a description of each public class, function and attribute."""
    for node in statements:
        if isinstance(node, ast.AnnAssign):
            name, description = node.target.id, scalar_type(node.annotation)
        elif isinstance(node, ast.FunctionDef):
            is_property = "property" in map(ast.unparse, node.decorator_list)
            name, description = (
                node.name,
                f"property of {scalar_type(node.returns)}" if is_property else signature(node),
            )
        elif isinstance(node, ast.ClassDef):
            name, description = node.name, f"class({', '.join(map(ast.unparse, node.bases))})"
        else:
            continue
        if name.startswith("_") and not name.endswith("__"):
            continue
        yield prefix + name, description
        if isinstance(node, ast.ClassDef):
            yield from declarations(node.body, f"{prefix}{name}.")


def main():
    generator = StubGen(_native)
    generator.put(_native)
    built = dict(declarations(ast.parse(generator.get()).body))
    declared = dict(declarations(ast.parse(STUB.read_text(encoding="utf-8")).body))
    differing = [name for name in sorted(built | declared) if built.get(name) != declared.get(name)]
    for name in differing:
        print(f"{STUB}: {name} does not match the extension")
        print(f"  stub:      {declared.get(name, 'missing')}")
        print(f"  extension: {built.get(name, 'missing')}")
    if not differing:
        print(f"{STUB.name} matches the extension in all {len(built)} declarations.")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
