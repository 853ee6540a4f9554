"""Programs that were written against the release still import and call what they did."""

import ast
import inspect
import sys
import warnings
from collections import defaultdict
from importlib import import_module
from pkgutil import resolve_name

import pytest

from tests.compatibility.release import COMMITS, Release
from vpki.old_paths import MOVED


@pytest.fixture(scope="module")
def releases(release, tmp_path_factory):
    return [release, *(Release(tmp_path_factory.mktemp("release"), x) for x in COMMITS[1:])]


def released_modules(release, package):
    """Each module's name, with the public names that it defines or passes on by design."""
    for path in sorted((release.folder / package).rglob("*.py")):
        parts = path.relative_to(release.folder).with_suffix("").parts
        if parts[-1] != "__main__":
            names = {name for node in ast.parse(path.read_text()).body for name in defined(node)}
            public = {name for name in names if not name.startswith("_")}
            yield ".".join(parts).removesuffix(".__init__"), public


def defined(node):
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name]
        case ast.Assign(targets=[ast.Name(id="__all__")], value=names):
            return ast.literal_eval(names)
        case ast.Assign(targets=[target, *_]) | ast.AnnAssign(target=target):
            return [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
        case ast.ImportFrom(names=aliases):
            return [alias.name for alias in aliases if alias.asname == alias.name]
    return []


def run_import(statement):
    """The module that a program's second line binds to `found`, and the places that are blamed."""
    for name in MOVED:  # as in a new process
        sys.modules.pop(name, None)
        package, _, attribute = name.rpartition(".")
        vars(import_module(package)).pop(attribute, None)
    scope = {"__name__": "program"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exec(compile(f"\n{statement}", "program.py", "exec"), scope)
    ours = [each for each in caught if "has moved" in str(each.message)]
    return scope["found"], {(w.category, w.filename, w.lineno, str(w.message)) for w in ours}


@pytest.mark.parametrize("package", ["vpki", "obu"])
def test_every_released_name_is_at_its_old_path(releases, package):
    modules = defaultdict(set)
    for path, names in (
        each for release in releases for each in released_modules(release, package)
    ):
        modules[path] |= names
    missing = []
    for path, names in modules.items():
        module, _ = run_import(f"import {path} as found")
        missing += [f"{path}.{name}" for name in sorted(names) if not hasattr(module, name)]
    assert missing == []
    assert sum(map(len, modules.values())) > 50


@pytest.mark.parametrize(
    "form", ["import {path}; found = {path}", "from {package} import {name} as found"]
)
def test_only_a_moved_module_warns_and_it_blames_the_importing_line(releases, form):
    moved, packages = set(), ("vpki", "obu")
    paths = {path for each in releases for x in packages for path, _ in released_modules(each, x)}
    for path in sorted(paths - set(packages)):
        package, _, name = path.rpartition(".")
        module, warned = run_import(form.format(path=path, package=package, name=name))
        assert module is import_module(module.__name__)
        if module.__name__ == path:
            assert warned == set()
        else:
            text = f"{path} has moved to {module.__name__}"
            assert warned == {(DeprecationWarning, "program.py", 2, text)}
            moved.add(path)
    assert moved == set(MOVED)


@pytest.mark.parametrize("statement", ["import vpki.nothing", "from vpki import nothing"])
def test_a_module_that_never_was_is_an_import_error(statement):
    with pytest.raises(ImportError, match="nothing"):
        run_import(statement)


@pytest.fixture(scope="module")
def interfaces(release):
    return release.run("interfaces")


def test_the_public_api_takes_every_call_that_it_took(interfaces):
    assert "obu:Obu.fetch" in interfaces["members"]
    for path, old in interfaces["members"].items():
        member = resolve_name(path)
        if old is None or any(kind.startswith("VAR_") for _, kind, _ in old):
            continue
        today = inspect.signature(member)
        in_order = [name for name, kind, _ in old if kind != "KEYWORD_ONLY"]
        assert list(today.parameters)[: len(in_order)] == in_order, path
        today.bind(*in_order, **{name: 0 for name, kind, _ in old if kind == "KEYWORD_ONLY"})
        today.bind(**{name: 0 for name, _, required in old if required})


def test_the_celery_tasks_keep_their_names(interfaces):
    from secmace_site.celery import app

    app.loader.import_default_modules()
    assert set(app.tasks) >= set(interfaces["tasks"]) > {"ra.tasks.run_cases"}
