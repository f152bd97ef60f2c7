"""The folders' order, and what the laptop may take from the box. docs/architecture.md has the reasons."""

import ast
import graphlib
import sys

import pytest

from helpers.paths import ROOT

pytestmark = pytest.mark.quick


TOPS = {"mmtbox": ROOT / "device", "mmtlab": ROOT / "laptop"}
ORDER = {
    "mmtbox": "core signals drivers formats record ui tasks store link app sim cli",
    "mmtlab": "core learning pages tables archive tasks study importing exporting reporting web cli",
}
OPEN_TO_THE_LAPTOP = (
    "core",
    "signals",
    "formats",
    "record",
    "tasks",
    "store",
    "link",
    "drivers.sensor_table",
    "drivers.text_board",
    "sim.patient",
    "sim.bedside",
    "sim.example_exams",
)
CLOSED_TO_THE_LAPTOP = ("dialog", "screens", "card", "recorder")
TEST_FILES = sorted((ROOT / "tests").rglob("test_*.py"))


def imports(package):
    """Each module's path of names, with that of everything that it imports, late imports included."""
    for path in (TOPS[package] / package).rglob("*.py"):
        own = path.relative_to(TOPS[package]).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path}: write the import in full"
                yield from ((own, (*node.module.split("."), alias.name)) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((own, tuple(alias.name.split("."))) for alias in node.names)


@pytest.mark.parametrize("package", ORDER)
def test_a_folder_imports_only_from_those_before_it(package):
    order = ORDER[package].split()
    found = {path.stem for path in (TOPS[package] / package).iterdir() if path.suffix != ".typed"}
    assert found - {"__init__", "__main__", "__pycache__"} == set(order)
    for own, used in imports(package):
        if used[0] == package and own[1] in order:
            assert used[1] in order[: order.index(own[1]) + 1], f"{own} imports {used}"


@pytest.mark.parametrize("package", ORDER)
def test_no_task_imports_another(package):
    tasks = {path.parent.name for path in (TOPS[package] / package).glob("tasks/*/__init__.py")}
    assert tasks >= {"strength", "intent", "fma"}
    for own, used in imports(package):
        if own[1] == "tasks" and own[2] in tasks and used[1:2] == ("tasks",):
            assert used[2] in (own[2], "task"), f"{own} imports {used}"


@pytest.mark.parametrize("package", ORDER)
def test_no_modules_import_each_other_in_a_circle(package):
    found = list(imports(package))
    modules, graph = {own for own, _ in found}, graphlib.TopologicalSorter()
    for own, used in found:
        graph.add(own, *({used, used[:-1]} & modules))
    assert len(list(graph.static_order())) == len(modules)


def test_only_the_entry_points_import_by_a_string():
    """Anywhere else, such an import would hide from the tests above."""
    files = [path for path in (ROOT / "device").rglob("*.py") if "import_module" in path.read_text()]
    assert {path.relative_to(ROOT / "device/mmtbox").as_posix() for path in files} == {
        "__init__.py",
        "cli/__init__.py",
    }


def test_the_laptop_takes_only_what_is_open_to_it():
    taken = {".".join(used[1:]) for _, used in imports("mmtlab") if used[0] == "mmtbox"}
    assert [name for name in taken if not name.startswith(OPEN_TO_THE_LAPTOP)] == []
    assert [name for name in taken if set(name.split(".")) & set(CLOSED_TO_THE_LAPTOP)] == []


def test_the_box_names_no_laptop_code_even_in_a_late_import():
    libraries = {used[0] for _, used in imports("mmtbox")} - sys.stdlib_module_names
    base_install = {"numpy", "scipy", "onnxruntime", "serial", "smbus2", "luma", "PIL", "imufusion", "RPi"}
    assert libraries <= {
        "mmtbox",
        "chardet",
        "msgspec",
        "tqdm",
        *base_install,
        "filelock",
    }  # this where there is no flock


def test_tests_share_code_only_through_the_helpers():
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                parts = {part for name in names for part in name.split(".")}
                assert not parts & {"conftest", *(each.stem for each in TEST_FILES)}, f"{path}:{node.lineno}"


def test_the_folders_of_tests_mirror_the_code():
    for folder in {path.parent.relative_to(ROOT / "tests") for path in TEST_FILES}:
        top, *below = folder.parts
        if package := {"box": "mmtbox", "lab": "mmtlab"}.get(top):
            assert TOPS[package].joinpath(package, *below).is_dir(), folder
        else:
            assert top in ("docs", "firmware", "project"), folder
