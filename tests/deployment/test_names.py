"""A controller's name may be one that mpcgen's own C, CMake or the C library also uses."""

import re

import pytest

from mpcgen.building.objects import for_python
from mpcgen.deployment.destination import write_export
from mpcgen.deployment.subject import Subject
from mpcgen.deployment.tree import export_files


@pytest.fixture(scope="module")
def sizes(lag, compiled):
    known = {}

    def sizes(name, compiler):
        if (name, compiler) not in known:
            known[name, compiler] = compiled(lag(name=name), compiler=compiler)._footprint
        return known[name, compiler]

    return sizes


@pytest.mark.parametrize(("name", "compiler"), [("python", "gcc"), ("re", "gcc"), ("record", "clang")])
def test_the_sizes_do_not_depend_on_the_name(name, compiler, sizes, need):
    need(compiler)
    own, usual = sizes(name, compiler), sizes("lag", compiler)
    assert own["flash"] == pytest.approx(usual["flash"], abs=64)  # what a linker pads may differ
    assert (own["stack"], own["ram"]) == (usual["stack"], usual["ram"])


def test_a_section_is_known_by_its_function():
    interface = {"record_step", "record_get_state_needs_x"}
    sections = [".text.record_step", ".text$record_step", ".text.record_put.part.0", ".text.record_get_state_needs_x"]
    assert [for_python(section, interface) for section in sections] == [False, False, True, True]


def test_no_name_in_an_exports_own_files_ends_as_one_of_a_controller_does(root):
    def words(folder):
        files = [path for path in (root / "mpcgen" / folder).rglob("*") if path.suffix in (".c", ".h")]
        return set(re.findall(r"\w+", "".join(path.read_text(encoding="utf-8") for path in files)))

    prefixes = ("mpc_", "MPC_")
    endings = tuple(word[3:] for word in words("backends") - set(prefixes) if word.startswith(prefixes))
    assert "_WIDTH" in endings
    assert [word for word in words("deployment/files") if word.endswith(endings) and word[:4] not in prefixes] == []


def test_cmake_builds_controllers_named_as_a_header_and_as_a_keyword(lag, need, shell, tmp_path):
    need("cmake")
    for name in ("time", "debug"):
        write_export(tmp_path / name, export_files(Subject(lag(name=name), "double"), []), exact=())
    (tmp_path / "CMakeLists.txt").write_text("""
        cmake_minimum_required(VERSION 3.13)
        project(firmware C)
        add_subdirectory(time)
        add_subdirectory(debug)
        add_executable(firmware main.c)
        target_link_libraries(firmware PRIVATE time::controller debug::controller)""")
    (tmp_path / "main.c").write_text("""
        #include <time.h>
        #include "time.h"
        #include "debug.h"
        int main(void) {
            static time_controller c;
            const time_t now = 0;
            time_init(&c);
            return now + DEBUG_OK;
        }""")
    shell("cmake", "-B", "out", cwd=tmp_path)
    shell("cmake", "--build", "out", cwd=tmp_path)
    shell(tmp_path / "out/firmware")
