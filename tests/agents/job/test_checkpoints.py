import resource
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from spmet_agents.job.checkpoints import Checkpoint, Checkpoints
from spmet_jax.errors import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # abandoned reads

SIZE = 20_000


def wanted():
    return {
        "a": jax.ShapeDtypeStruct(
            (SIZE,), jnp.float32, sharding=jax.sharding.SingleDeviceSharding(jax.devices()[0])
        )
    }


def made(iteration):
    values = np.random.default_rng(iteration).random(SIZE, np.float32)
    return Checkpoint({"a": jnp.asarray(values)}, {"seconds": 1000 + iteration})


def assert_holds(store, iteration):
    found = store.restore(wanted())
    np.testing.assert_array_equal(found.arrays["a"], made(iteration).arrays["a"])
    assert found.notes == made(iteration).notes


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for iteration in (8, 9, 10):
        Checkpoints(folder).save(iteration, made(iteration))
    return folder


@pytest.fixture
def store(original, tmp_path):
    return Checkpoints(shutil.copytree(original, tmp_path / "copy"))


def largest_file(folder):
    return max((path for path in folder.rglob("*") if path.is_file()), key=lambda path: path.stat().st_size)


def flip_a_bit(folder):
    data = bytearray(largest_file(folder).read_bytes())
    data[len(data) // 2] ^= 1
    largest_file(folder).write_bytes(data)


def edit_notes(folder):
    about = folder / "_CHECKPOINT_METADATA"
    about.write_text(about.read_text().replace(": 1010}", ": 1011}"))


DAMAGE = {
    "a flipped bit": flip_a_bit,
    "a short file": lambda folder: largest_file(folder).write_bytes(largest_file(folder).read_bytes()[:999]),
    "a lost file": lambda folder: largest_file(folder).unlink(),
    "a lost manifest": lambda folder: (folder / "manifest.ocdbt").unlink(),
    "broken metadata": lambda folder: (folder / "_CHECKPOINT_METADATA").write_text("{"),
    "changed notes": edit_notes,
    "an empty folder": lambda folder: (shutil.rmtree(folder), folder.mkdir()),
}


def test_the_newest_two_are_kept(store):
    assert store.iterations() == [10, 9]
    assert_holds(store, 10)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(store, damage):
    DAMAGE[damage](store.folder / "10")
    with pytest.warns(ModelWarning, match="10 is damaged.*back to iteration 9"):
        assert_holds(store, 9)
    assert store.iterations() == [9]
    assert (store.folder / "10.damaged").is_dir()


def test_with_none_sound_nothing_is_deleted(store):
    for name in ("9", "10"):
        flip_a_bit(store.folder / name)
    with pytest.raises(InputError, match="No sound one is left"):
        store.restore(wanted())
    assert store.iterations() == [10, 9]


def test_a_failed_write_loses_nothing(store):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    checkpoint = made(11)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * SIZE, limits[1]))  # the disk fills in mid-array
    try:
        with pytest.raises(InputError, match=r"cannot be written.*earlier ones are kept"):
            store.save(11, checkpoint)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert store.iterations() == [10, 9]
    assert_holds(store, 10)
    store.save(11, checkpoint)
    assert_holds(store, 11)


def test_what_is_not_finite_is_never_saved(store):
    with pytest.raises(FloatingPointError):
        store.save(11, Checkpoint({"a": jnp.full(SIZE, jnp.inf, jnp.float32)}, {}))
    assert store.iterations() == [10, 9]
