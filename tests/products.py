"""Finds dense algebra that would be slow in blender.org's NumPy, which has no BLAS.

`@` cannot be patched, so the package is imported with each one turned into a call.
"""

import ast
import builtins
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
IN_BLENDER = tuple(str(ROOT / layer) for layer in ("scene", "operators", "panels"))
PACKAGE = (*IN_BLENDER, str(ROOT / "solver"))
SMALL = 4  # Transforms of points are no slower without BLAS.
FACTORISATIONS = ("cholesky", "eigh", "inv", "lstsq", "pinv", "qr", "solve", "svd")
found = set()


def note(sizes):
    """Record the caller, if two of the sizes are large and Blender's own process asked for it."""
    if sum(size > SMALL for size in sizes) < 2:
        return
    frame = caller = sys._getframe(2)
    if not caller.f_code.co_filename.startswith(PACKAGE) or caller.f_code.co_filename.endswith(
        "blas.py"
    ):
        return
    while frame and not frame.f_code.co_filename.startswith(IN_BLENDER):
        frame = frame.f_back
    if frame:
        found.add(f"{Path(caller.f_code.co_filename).relative_to(ROOT)}:{caller.f_lineno}")


def product_sizes(left, right):
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return ()
    return (*left.shape[-2:], *right.shape[1:][-1:])


def watched_matmul(left, right):
    note(product_sizes(left, right))
    return left @ right


def watch_functions(monkeypatch):
    """Watch the products and factorisations that are called by name, too."""

    def watched(function, sizes_of):
        def call(*arguments, **options):
            note(sizes_of(*arguments))
            return function(*arguments, **options)

        return call

    for name in ("dot", "inner", "matmul", "tensordot"):
        monkeypatch.setattr(np, name, watched(getattr(np, name), lambda *a: product_sizes(*a[:2])))
    for name in FACTORISATIONS:
        function = watched(getattr(np.linalg, name), lambda matrix, *_: np.shape(matrix)[-2:])
        monkeypatch.setattr(np.linalg, name, function)


class ProductsAsCalls(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        call = ast.Call(ast.Name("watched_matmul", ast.Load()), [node.left, node.right], [])
        return ast.copy_location(call, node)


def compile_watched(source, path):
    tree = ast.fix_missing_locations(ProductsAsCalls().visit(ast.parse(source)))
    return compile(tree, path, "exec", dont_inherit=True)


def install():
    """From now on, import the package watched. No bytecode is read or written for it."""
    builtins.watched_matmul, get_code = watched_matmul, SourceFileLoader.get_code

    def get_watched_code(loader, name):
        if not loader.path.startswith(PACKAGE):
            return get_code(loader, name)
        return compile_watched(loader.get_data(loader.path), loader.path)

    SourceFileLoader.get_code = get_watched_code
