import ast
from collections import defaultdict
from pathlib import Path

import velproj

PACKAGE = Path(velproj.__file__).parent


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        place = path.relative_to(PACKAGE)
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                places[node.name].append(place.as_posix())
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
