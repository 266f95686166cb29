"""Rules that every class in the engine, the service and the workers keeps."""

import ast
from collections import defaultdict

from tests.manual import ROOT


def classes_by_name():
    classes = defaultdict(list)
    for package in ("curelib", "service", "workers"):
        for path in sorted((ROOT / package).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ClassDef):
                    classes[node.name].append((str(path.relative_to(ROOT)), node))
    return classes


def constructor(node):
    return next((item for item in node.body if getattr(item, "name", "") == "__init__"), None)


def inherits_a_constructor(node, classes):
    names = [ast.unparse(base).split("[")[0].split(".")[-1] for base in node.bases]
    parents = [parent for name in names if name != node.name for _, parent in classes.get(name, ())]
    return any(constructor(parent) or inherits_a_constructor(parent, classes) for parent in parents)


def test_no_two_classes_share_a_name():
    paths = {name: [path for path, _ in found] for name, found in classes_by_name().items()}
    assert {name: files for name, files in paths.items() if len(files) > 1} == {}


def test_no_subclass_skips_its_parents_constructor():
    classes = classes_by_name()
    overriding = [
        (path, node)
        for found in classes.values()
        for path, node in found
        if constructor(node) and inherits_a_constructor(node, classes)
    ]
    assert overriding
    skipping = [
        f"{path}: {node.name}"
        for path, node in overriding
        if "super().__init__(" not in ast.unparse(constructor(node))
    ]
    assert skipping == []
