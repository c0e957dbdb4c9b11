import ctypes
import dataclasses
import shutil
import zipfile
import zlib

import numpy as np
import pytest
from fmpy.validation import validate_fmu

import spmet_jax as sj
from benchmarks.firmware import building, loops
from benchmarks.firmware.cosimulation import charge_dfn
from spmet_agents import load_policy
from spmet_agents.firmware.fmu import fmu
from spmet_agents.firmware.source import c_self_test, c_source

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
]
POLICY = load_policy()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("firmware")
    for name, text in (c_source(POLICY) | c_self_test(POLICY)).items():
        (made / name).write_text(text, encoding="ascii")
    return made


@pytest.fixture(scope="module")
def library(folder):
    return building.as_library(folder)


def begun(library, *hint):
    charger = building.CCharger(library)
    charger.start(3600, 0.8)
    accepted = getattr(charger, hint[0])(*hint[1:]) if hint else None
    return charger, accepted, charger.step(0, 3.5, 298.15, 0)


def estimates(charger):
    values = (ctypes.c_float * 4)()
    assert charger.estimate(values)
    return list(values)


def test_it_compiles_clean_and_passes_vectors_that_a_wrong_margin_fails(folder, tmp_path):
    assert building.self_test(folder).startswith("0 failure(s)")
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    source = (folder / "charger.c").read_text()
    (tmp_path / "charger.c").write_text(source.replace("#define CAUTION ", "#define CAUTION 0.3f + "))
    with pytest.raises(RuntimeError, match=r"[1-9]\d* failure"):
        building.self_test(tmp_path)


def test_in_closed_loop_it_gives_the_currents_and_finds_the_faults_of_python(library):
    found = loops.compare(POLICY, library, loops=32, steps=150, seed=0)
    np.testing.assert_array_equal(*found.faults)
    assert len(set(found.faults[0])) >= 3
    assert found.beside.max() < 0.005
    assert found.notices_differ == 0
    # On cells of their own, rounding feeds back through the actor and parts some loops in a hundred.
    assert np.percentile(found.apart, 80) < 0.005


def test_absurd_calls_upset_no_sanitiser_and_give_no_wild_current(folder):
    assert building.under_sanitisers(folder, float(np.float32(POLICY.cell.limits.max_current))) > 1000


@pytest.mark.skipif(
    not all(map(shutil.which, building.ARM_TOOLS)), reason="gcc-arm-none-eabi or qemu-system-arm is missing"
)
def test_it_passes_its_vectors_on_a_cortex_m4_within_its_budgets(folder):
    used = building.on_board(folder)
    assert used["failures"] == 0
    assert used["flash_bytes"] <= 128 * 1024
    assert used["state_bytes"] <= 4096
    assert 128 < used["stack_bytes"] <= 1024


def test_a_reading_that_is_not_finite_gives_no_current_but_its_time_counts(library):
    charger, _, first = begun(library)
    assert first > 0
    assert charger.step(first, np.nan, 298.15, 5) == 0
    assert charger.step(0, 3.5, 298.2, 5) == 0  # it takes the supply to be out, and asks again next time
    assert charger.step(0, 3.5, 298.1, 5) > 0
    assert charger.fault() == 0
    charger.step(0, 3.5, 25, 3600)
    assert [charger.step(0, 3.5, 298.1, 5) for _ in range(2)] == [0, 0]


def test_what_it_saves_is_the_hint_that_python_takes_and_damage_is_noticed(library):
    saved, controller = (ctypes.c_ubyte * 40)(), POLICY.controller(3600.0, health=0.85)
    assert begun(library, "set_health", 0.85)[0].save(saved)
    assert int.from_bytes(bytes(saved[36:]), "little") == zlib.crc32(bytes(saved[:36]))
    readings = {"current": 0.0, "voltage": 3.5, "temperature": 298.15}
    controller.step(**readings)
    (again := POLICY.controller(3600.0, earlier=controller.estimate)).step(**readings)
    charger, accepted, _ = begun(library, "restore", saved)
    assert accepted
    expected = [getattr(again.estimate, name) for name in ("soc", "soc_std", "capacity", "capacity_std")]
    np.testing.assert_allclose(estimates(charger), expected, rtol=1e-4)
    saved[5] ^= 1
    assert not begun(library, "restore", saved)[1]


def test_a_cells_name_cannot_become_code():
    name = '*/ int evil; /* ??/\n#include "x" <&\\'
    cell = dataclasses.replace(POLICY.cell, provenance=dataclasses.replace(POLICY.cell.provenance, name=name))
    renamed = dataclasses.replace(POLICY, charger=dataclasses.replace(POLICY.charger, cell=cell))
    for own, usual in zip(c_source(renamed).values(), c_source(POLICY).values(), strict=True):
        assert own.count("\n") == usual.count("\n")
        assert "evil" in (first := own.splitlines()[0])
        assert not set(first[2:]) & set('*/?\\"<&')


@pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")
def test_the_fmu_is_valid_and_charges_pybamms_dfn(spmet, tmp_path):
    done = spmet("export", "default", "--out", tmp_path / "charger.fmu", "--json")
    assert done.code == 0
    assert validate_fmu(done.json["out"]) == []
    assert "sources/charger.h" in zipfile.ZipFile(done.json["out"]).namelist()
    start = sj.equilibrium(POLICY.cell, soc=0.3)
    trace, fault = charge_dfn(tmp_path / "charger.fmu", POLICY.cell, start, sj.Request(1800.0, 0.55))
    assert (fault, trace.soc[-1]) == (0, pytest.approx(0.55, abs=0.03))
    assert trace.face_potential.min() > 0


def test_the_command_writes_three_files_and_keeps_a_header_that_is_not_its_own(spmet, folder, tmp_path):
    (tmp_path / "charger.h").write_text("mine")
    done = spmet("export", "default", "--out", tmp_path / "charger.c", "--json")
    assert (done.code, len(done.json["files"])) == (0, 3)
    assert (tmp_path / "charger.c").read_text() == (folder / "charger.c").read_text()
    assert "mine" in [path.read_text() for path in tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("source", "out", "message"),
    [
        ("tests/agents/format-1/policy.npz", "charger.c", "true SOC"),
        ("tests/agents/format-2/policy.npz", "charger.c", "runs a cell model"),
        ("default", 'a"b.c', "#include"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_reason(spmet, tmp_path, request, source, out, message):
    done = spmet(
        "export", request.config.rootpath / source if "/" in source else source, "--out", tmp_path / out
    )
    assert (done.code, message in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_without_a_compiler_it_says_what_to_install(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(sj.InputError, match=r"needs a C compiler.*Install one"):
        fmu(POLICY)
