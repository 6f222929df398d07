import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xeofs
from dask.callbacks import Callback

from velproj.analysis.eof import complex_eof
from velproj.core.errors import ConfigError, InputError
from velproj.kernels import eof

SPREADS = np.array([3.0, 1.5, 0.7])


def known_modes(steps=600, noise=0.01, seed=0):
    """A current on a 12 by 15 grid that is made of three orthonormal patterns, and those patterns."""
    rng = np.random.default_rng(seed)
    y, x = np.meshgrid(np.linspace(0, 1, 12), np.linspace(0, 1, 15), indexing="ij")
    shapes = [np.exp(1j * x) * (1 + y), np.cos(3 * x) + 1j * y, np.sin(5 * y) * np.exp(2j * x)]
    patterns = np.linalg.qr(np.reshape(shapes, (3, -1)).T)[0].T
    series = rng.normal(size=(steps, 6)).view(complex)
    series = np.linalg.qr(series - series.mean(axis=0))[0] * SPREADS * np.sqrt(steps - 1)
    w = (series @ patterns + noise * rng.normal(size=(steps, 360)).view(complex) + 0.3).reshape(steps, 12, 15)
    dims, time = ("time", "y", "x"), pd.date_range("2020-01-01", periods=steps, freq="h")
    return xr.Dataset({"u": (dims, w.real), "v": (dims, w.imag)}, {"time": time}), patterns


def likeness(found, patterns):
    return np.abs(np.nansum(found.values.reshape(len(found), -1) * patterns.conj(), axis=1))


def scattered(ds):
    return np.random.default_rng(1).random(ds.u.shape) < 0.3


def outages(ds):
    """Each third of the map is lost for its own 30% of the time."""
    gaps = np.zeros(ds.u.shape, dtype=bool)
    for third in range(3):
        gaps[200 * third : 200 * third + 180, :, 5 * third : 5 * third + 5] = True
    return gaps


def uneven(ds):
    """Coverage falls with range, and some maps are missing whole."""
    gaps = np.random.default_rng(2).random(ds.u.shape) < np.linspace(0, 0.6, 15)
    gaps[100:110] = True
    return gaps


@pytest.mark.parametrize("gaps", [scattered, outages, uneven])
@pytest.mark.parametrize("modes", [1, 3])
def test_known_modes_are_recovered_through_gaps(gaps, modes):
    ds, patterns = known_modes()
    result = complex_eof(ds.where(~gaps(ds)), modes=modes)
    assert likeness(result.pattern, patterns[:modes]).min() > 0.995
    np.testing.assert_allclose(result.explained_variance, SPREADS[:modes] ** 2, rtol=0.03)
    np.testing.assert_allclose(result.total_variance, (ds.u.var("time") + ds.v.var("time")).sum(), rtol=0.02)
    if modes == 3:
        rebuilt = (result.amplitude * result.pattern).sum("mode", skipna=False).real + result.u_mean
        assert np.sqrt(((rebuilt - ds.u) ** 2).mean()) < 0.015


def test_complete_monterey_agrees_with_xeofs(monterey):
    w = (monterey.u + 1j * monterey.v).astype(complex).stack(cell=["lat", "lon"]).dropna("cell")
    w = (
        w.reset_index("cell", drop=True)
        .reset_coords(drop=True)
        .assign_coords(cell=np.arange(w.sizes["cell"]))
    )
    theirs = xeofs.single.ComplexEOF(n_modes=6, solver="full").fit(w, "time")
    ours = complex_eof(xr.Dataset({"u": w.real, "v": w.imag}), modes=6)
    np.testing.assert_allclose(ours.explained_variance, theirs.explained_variance(), rtol=1e-6)
    np.testing.assert_allclose(ours.explained_variance_ratio, theirs.explained_variance_ratio(), rtol=1e-6)
    # xeofs expands the data in the conjugates of its components.
    assert (
        likeness(ours.pattern, theirs.components().transpose("mode", "cell").values.conj()).min() > 1 - 1e-6
    )
    np.testing.assert_allclose(abs(ours.amplitude), abs(theirs.scores().transpose("time", "mode")), atol=1e-4)


def test_gappy_monterey_gives_orthonormal_modes_that_point_east(monterey):
    result = complex_eof(monterey)
    patterns = result.pattern.values.reshape(10, -1)[:, result.status.values.ravel() == 1]
    np.testing.assert_allclose(patterns @ patterns.conj().T, np.eye(10), atol=1e-9)
    np.testing.assert_allclose(
        np.angle(patterns[np.arange(10), np.abs(patterns).argmax(axis=1)]), 0, atol=1e-9
    )
    assert 0.5 < result.explained_variance_ratio.sum() < 1
    assert result.eigen_residual[:5].max() < 0.01
    assert result.pattern.where(result.status == 3).isnull().all()


def test_turning_the_current_turns_only_the_amplitudes():
    ds, _ = known_modes(200)
    ds = ds.where(~scattered(ds))
    plain, turned = complex_eof(ds, 3), complex_eof(ds.assign(u=-ds.v, v=ds.u), 3)
    np.testing.assert_allclose(turned.pattern, plain.pattern, atol=1e-9)
    np.testing.assert_allclose(turned.amplitude, 1j * plain.amplitude, atol=1e-9)


def test_sampling_error_grows_with_persistence():
    ds, _ = known_modes()
    white = complex_eof(ds, 1)
    np.testing.assert_allclose(
        white.explained_variance_error / white.explained_variance, (2 / 600) ** 0.5, 0.02
    )
    smooth = complex_eof(ds.rolling(time=10, min_periods=1).mean(), 1)
    assert 2.5 < (smooth.explained_variance_error / smooth.explained_variance).item() / (2 / 600) ** 0.5 < 4


@pytest.mark.parametrize("where", ["threads", "cluster", "persisted"])
def test_lazy_input_gives_the_same(where, no_compute, monkeypatch, request):
    monkeypatch.setattr(eof, "_VALUES_A_BLOCK", 20_000)
    ds, _ = known_modes()
    ds = ds.where(~uneven(ds))
    scheduler = "threads" if where == "threads" else request.getfixturevalue("client")
    chunked = ds.chunk(time=250, x=8)
    if where == "persisted":
        chunked = chunked.persist(scheduler=scheduler)
    with no_compute():
        lazy = complex_eof(chunked, modes=3, passes=4)
    xr.testing.assert_allclose(lazy.compute(scheduler=scheduler), complex_eof(ds, 3, passes=4), atol=1e-9)


def test_a_record_may_come_through_a_shuffle_between_workers(client, monkeypatch):
    monkeypatch.setattr(eof, "_VALUES_A_BLOCK", 20_000)
    ds, _ = known_modes()
    shuffled = ds.chunk(x=4).map(
        lambda field: field.copy(data=field.data.rechunk((200, -1, -1), method="p2p"))
    )
    found = complex_eof(shuffled, 3, passes=2).compute(scheduler=client)
    xr.testing.assert_allclose(found, complex_eof(ds, 3, passes=2), atol=1e-9)


@pytest.mark.parametrize("chunk", [35, 110])
def test_only_a_few_blocks_of_the_record_are_ever_in_memory(chunk, monkeypatch, tmp_path):
    monkeypatch.setattr(eof, "_VALUES_A_BLOCK", 1)  # blocks of 48 steps, which straddle the chunks
    ds = known_modes(48 * 60)[0].isel(y=0)
    ds.chunk(time=chunk).to_zarr(tmp_path / "record.zarr", consolidated=False)
    held = []

    def count(key, result, graph, state, worker):
        arrays = [value for value in state["cache"].values() if isinstance(value, np.ndarray)]
        held.append(sum(array.size for array in arrays if array.dtype == float))

    with Callback(posttask=count), dask.config.set(num_workers=1):
        record = xr.open_zarr(tmp_path / "record.zarr", consolidated=False)
        complex_eof(record, 2, passes=2).compute(scheduler="synchronous")
    assert 0 < max(held) / (2 * ds.sizes["x"]) <= 2 * (48 + chunk)


def test_a_lazy_record_may_depend_on_the_whole_of_itself(monkeypatch):
    monkeypatch.setattr(eof, "_VALUES_A_BLOCK", 1)
    ds = known_modes()[0].isel(y=0)
    lazy = ds.chunk(time=70)
    with dask.config.set(num_workers=1):
        found = complex_eof(lazy / lazy.std("time"), 2, passes=2).compute()
    xr.testing.assert_allclose(found, complex_eof(ds / ds.std("time"), 2, passes=2), atol=1e-9)


def test_tiny_records_and_single_series_work():
    ds, _ = known_modes()
    assert complex_eof(ds.isel(time=slice(4))).explained_variance_ratio.sum() == pytest.approx(1)
    assert complex_eof(ds.isel(x=0, y=0)).explained_variance_ratio.values == pytest.approx([1])
    two_cells = complex_eof(ds.where((ds.x < 2) & (ds.y == 0)), 3)
    assert two_cells.explained_variance.notnull().values.tolist() == [True, True, False]


def test_faults_are_named():
    ds, _ = known_modes(50)
    with pytest.raises(ConfigError, match="from 1 to 49"):
        complex_eof(ds, modes=50)
    with pytest.raises(InputError, match="no cell with enough data"):
        complex_eof(ds * np.nan)
    with pytest.raises(InputError, match="no variance"):
        complex_eof(ds * 0)
    with pytest.raises(InputError, match="dates"):
        complex_eof(ds.assign_coords(time=np.arange(50)))
