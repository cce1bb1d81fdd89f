"""A damaged file is refused, and a file that another program has rewritten is not."""

import hashlib
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import surto
from surto import SurtoError

SAMPLES = Path(__file__).parent.parent / "samples"
TRAILER_BYTES = 79


@pytest.fixture
def saved():
    result = surto.open(SAMPLES / "structure-1.nc")
    result.save("result.nc")
    return result


def assert_refused(content):
    Path("damaged.nc").write_bytes(content)
    with pytest.raises(SurtoError, match=r"^damaged\.nc: .*damaged"):
        surto.open("damaged.nc")


def test_any_flipped_bit_is_refused_before_hdf5_reads_the_file(saved, monkeypatch):
    """The bits are 1000 seeded ones, and all those of the superblock and the trailer."""
    monkeypatch.setattr(xr, "open_dataset", lambda *args, **options: pytest.fail("HDF5 was given the file"))
    content = Path("result.nc").read_bytes()
    anywhere = np.random.default_rng(1).integers(8 * len(content), size=1000).tolist()
    for bit in [*anywhere, *range(-8 * TRAILER_BYTES, 8 * 64)]:
        damaged = bytearray(content)
        damaged[bit // 8] ^= 1 << bit % 8
        assert_refused(damaged)


@pytest.mark.parametrize("size", [TRAILER_BYTES, 512, 4096])
def test_a_lost_or_blank_block_is_refused(saved, size):
    content = Path("result.nc").read_bytes()
    assert_refused(content[:-size] + bytes(size))
    assert_refused(bytes(size) + content[size:])
    assert_refused(content[:5000] + content[5000 + size :])
    assert_refused(content[: -size - TRAILER_BYTES])


def test_padding_after_the_checksum_does_not_hide_it(saved):
    content = Path("result.nc").read_bytes() + bytes(100)
    Path("padded.nc").write_bytes(content)
    xr.testing.assert_identical(surto.open("padded.nc").data, saved.data)
    assert_refused(content.replace(b"young", b"yOung"))


def test_a_damaged_result_can_be_replaced(saved):
    assert_refused(Path("result.nc").read_bytes().replace(b"young", b"yOung"))
    saved.save("damaged.nc")
    xr.testing.assert_identical(surto.open("damaged.nc").data, saved.data)


def test_a_copy_edited_in_xarray_opens_and_keeps_the_checksums_of_its_values(saved):
    data = xr.load_dataset("result.nc")
    xr.testing.assert_equal(data, saved.data)
    edited = data.isel(run=[0, 1]).assign_attrs(comment="mine")
    edited["population"].values[:] = 1234.5
    edited.to_netcdf("edited.nc")
    xr.testing.assert_identical(surto.open("edited.nc").data, edited)
    old, new = np.float64(1234.5).tobytes(), np.float64(1234.25).tobytes()
    assert_refused(Path("edited.nc").read_bytes().replace(old, new, 1))


def test_a_file_extended_in_place_opens(saved):
    xr.Dataset({"mine": ("x", [1.0, 2.0])}).to_netcdf("result.nc", mode="a", engine="h5netcdf")
    assert surto.open("result.nc").data["mine"].values.tolist() == [1, 2]


def test_values_edited_in_place_open(saved):
    with h5py.File("result.nc", "r+") as file:
        file["population"][...] = 7
    assert (surto.open("result.nc").data["population"] == 7).all()


def test_the_sample_with_checksums_keeps_opening():
    """The sample is never made again. It holds a sweep of the first infections in Rio/RJ."""
    content = Path(shutil.copy(SAMPLES / "checksums-1.nc", "sample.nc")).read_bytes()
    digest = hashlib.sha256(content[:-TRAILER_BYTES]).hexdigest()
    assert content[-TRAILER_BYTES:] == f"\nsurto sha256 {digest}\n".encode()
    data = surto.open("sample.nc").data
    assert data.attrs["format"] == 1 and data["initial.I.Rio/RJ"].values.tolist() == [1, 5]
    assert data["I"].sel(time=0, patch="Rio/RJ").values.tolist() == [1, 5]
    assert_refused(content.replace(b"Niter", b"Nitor"))
