"""Sweeps in the files of other programs, written by those programs where they are installed."""

import gzip
import io
import json
import pickle
import sqlite3
import zipfile

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support.processes import cli, cli_json

import tuneloop
from tuneloop.errors import BadInput
from tuneloop.protocols.readers.columns import Choices
from tuneloop.protocols.readers.sweep_files import read_sweeps

DELAYS = np.linspace(0, 60_000, 41)
FREQUENCIES = np.linspace(6.995e9, 7.005e9, 201)


def decay(t1=12_000):
    noise = np.random.default_rng(0).normal(0, 0.003, len(DELAYS))
    return (2 + np.exp(-DELAYS / t1) + noise) * np.exp(0.7j)


def notch(centre):
    noise = np.random.default_rng(0).normal(0, 0.003, len(FREQUENCIES))
    return 1 - 0.6 / (1 + 2j * (FREQUENCIES - centre) / 1e6) + noise


def fitted(file, protocol="t1", name="t1", **settings):
    result = tuneloop.fit(protocol, file, settings=settings)
    return {target.target: target.results[name].value for target in result.targets}


def near(value):
    return pytest.approx(value, rel=0.03)


def save_action(folder, name, operation, arrays, extras=None):
    (action := folder / "data" / name).mkdir(parents=True)
    np.savez(action / "data.npz", **{json.dumps(key): array for key, array in arrays.items()})
    (action / "action.yml").write_text(f"id: {name[:-2]}\noperation: {operation}\n")
    if extras:
        (action / "data.json").write_text(json.dumps({f'"{k}"': v for k, v in extras.items()}))


def records(**fields):
    return np.rec.fromarrays(list(fields.values()), names=list(fields))


def relaxation(t1):
    return records(wait=DELAYS, signal=abs(decay(t1)), phase=np.angle(decay(t1)))


@pytest.fixture
def output(lab):
    save_action(lab / "out", "T1-0", "t1_signal", {0: relaxation(8e3), "B4": relaxation(2e4)})
    save_action(lab / "out", "T1-1", "t1_signal", {0: relaxation(15_000)})
    states = {
        (0, state): records(freq=FREQUENCIES, i=notch(centre).real, q=notch(centre).imag)
        for state, centre in enumerate([7.0005e9, 6.9995e9])
    }
    save_action(lab / "out", "shift-0", "dispersive_shift", states)
    save_action(lab / "out", "zeno-0", "zeno", {0: np.ones(4)})
    return lab / "out"


def test_a_qibocal_output_gives_the_latest_sweep_of_each_qubit(output):
    assert fitted(output) == {"0": near(15_000), "B4": near(20_000)}
    assert fitted(output, **{"where.action": "T1-0", "where.qubit": 0}) == {"0": near(8000)}
    assert fitted(output / "data/T1-1/data.npz") == {"0": near(15_000)}
    assert abs(fitted(output, "dispersive-shift", "chi")["0"]) == near(5e5)
    assert "from: T1-0, shift-0, zeno-0, T1-1" in cli("fit rabi out", code=2).stderr


def test_a_whole_qibocal_output_is_fitted_action_by_action(output, caplog):
    result = tuneloop.fit(output)
    assert {"t1", "chi"} <= set(result[0].results)
    assert "Skipped zeno-0" in caplog.text


def test_a_qibocal_map_takes_its_axes_from_the_json_beside_it(lab):
    grid = np.arange(12.0).reshape(2, 3, 2)
    extras = {"amplitudes": [0.1, 0.2], "frequencies": {'"A"': [7e9, 7.1e9, 7.2e9]}}
    save_action(lab, "map-0", "resonator_punchout", {"A": grid}, extras)
    sweeps = read_sweeps(lab, "punchout", {"amplitude": "", "frequency": "Hz"}, Choices())
    assert sweeps["A"].where(amplitude=0.2, frequency=7.1e9).iq.tolist() == [8 + 9j]


def quantify(**readings):
    delay = ("dim_0", DELAYS * 1e-9, {"name": "tau", "long_name": "Delay", "units": "s"})
    variables = {
        f"y{n}": ("dim_0", values, {"name": name, "units": unit})
        for n, (name, (values, unit)) in enumerate(readings.items())
    }
    return xarray.Dataset(variables, {"x0": delay})


@pytest.mark.parametrize(
    "dataset",
    [
        quantify(magn=(abs(decay()), "V"), phase=(np.angle(decay(), deg=True), "deg")),
        quantify(I_q4=(decay().real, "V"), Q_q4=(decay().imag, "V"), dt=(DELAYS, "s")),
        quantify(magn=(np.where(DELAYS < 55_000, abs(decay()), np.nan), "V")),
        xarray.Dataset({"s": ("t", decay())}, {"t": ("t", DELAYS / 1e3, {"units": "\u00b5s"})}),
        xarray.Dataset(
            {"y": (("repetition", "wait"), [decay() + 0.3, decay() - 0.3])}, {"wait": DELAYS}
        ),
    ],
)
def test_datasets_open_without_any_naming(lab, dataset):
    dataset.to_netcdf("dataset.hdf5", engine="h5netcdf", invalid_netcdf=True)
    assert fitted(lab) == fitted("dataset.hdf5") == {"dataset": near(12_000)}


def test_a_dataset_of_several_qubits_with_split_quadratures(lab):
    def variable(qubit, t1):
        parts = np.column_stack([decay(t1).real, decay(t1).imag])
        return (f"delays{qubit}", "ReIm"), parts, {"qubit": qubit}

    delays = {f"delays{q}": (f"delays{q}", DELAYS / 1e9, {"units": "s"}) for q in ("q06", "q07")}
    variables = {"yq06": variable("q06", 9000), "yq07": variable("q07", 18_000)}
    xarray.Dataset(variables, delays).to_netcdf("both.nc", engine="scipy")
    assert fitted("both.nc") == {"q06": near(9000), "q07": near(18_000)}
    assert fitted("both.nc", **{"where.qubit": "q07"}) == {"q07": near(18_000)}


def test_doubts_are_refused_with_the_set_that_settles_them(lab):
    grid = [abs(decay(6000)), abs(decay(12_000))]
    variables = {"a": (("field", "x"), grid), "b": (("field", "x"), np.ones((2, 41)))}
    xarray.Dataset(variables, {"x": DELAYS / 1e3, "field": [1.5, 2.5]}).to_netcdf("map.nc")
    command = "fit t1 map.nc"
    for said, answer in [
        ("--set delay=NAME", "delay=x[us]"),
        ("--set signal=NAME", "signal=a"),
        ("--set where.field=1.5", "where.field=2.5"),
    ]:
        assert said in cli(command, code=2).stderr
        command += f" --set {answer}"
    assert cli_json(command)["targets"][0]["results"]["t1"]["value"] == near(12_000)


def test_set_names_the_columns_of_a_table_too(lab):
    rows = [f"{q},{t / 1e3},{np.exp(-t / q / 7e3)}" for q in (1, 2) for t in DELAYS]
    (lab / "own.csv").write_text("\n".join(["qubit,Time (us),Ch A", *rows]))
    assert fitted("own.csv", delay="time", signal="Ch A", **{"where.qubit": 2}) == {"2": near(14e3)}
    with pytest.raises(BadInput, match=r"where\.qubit=1"):
        fitted("own.csv", delay="time", signal="Ch A")


def test_touchstone_gives_the_transmission_unless_told_otherwise(lab):
    columns = [FREQUENCIES / 1e9]
    for centre in (6.998e9, 7.001e9, 7.002e9, 7.003e9):  # S11, S21, S12, S22
        columns += [20 * np.log10(abs(notch(centre))), np.angle(notch(centre), deg=True)]
    np.savetxt("vna.s2p", np.column_stack(columns), header="GHz S DB R 50")
    for settings, centre in [({}, 7.001e9), ({"signal": "S11"}, 6.998e9)]:
        found = fitted("vna.s2p", "resonator-spectroscopy", "frequency", **settings)
        assert found == {"vna": pytest.approx(centre, abs=3e4)}


class Marker:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled_and_other_formats_are_named(lab):
    (lab / "sweep.s2p").write_bytes(pickle.dumps(Marker(), protocol=0))
    (lab / "sweep.dat").write_bytes(pickle.dumps(Marker()))
    np.savez("objects.npz", signal=np.array([Marker()]))
    np.save("array.npy", DELAYS)
    (lab / "sweep.csv.gz").write_bytes(gzip.compress(b"delay,signal"))
    (lab / "noise.bin").write_bytes(bytes(range(2, 200)))
    sqlite3.connect("runs.db").execute("create table runs (id)").connection.close()
    with zipfile.ZipFile("sheet.xlsx", "w") as sheet:
        sheet.writestr("xl/workbook.xml", "")
    with h5py.File("groups.h5", "w") as file:
        file["Experimental Data/Data"] = np.ones((3, 2))
    for file, name in {
        "sweep.s2p": "not valid Touchstone",
        "sweep.dat": "Python pickle",
        "objects.npz": "pickled objects",
        "array.npy": "NumPy array",
        "sweep.csv.gz": "gzip archive",
        "noise.bin": "binary file of an unknown format",
        "runs.db": "QCoDeS",
        "sheet.xlsx": "spreadsheet",
        "groups.h5": "HDF5 file with no dataset",
    }.items():
        with pytest.raises(BadInput, match=f"(?s){name}.*CSV"):
            tuneloop.fit("t1", file)
    assert not (lab / "unpickled").exists()
    assert not (lab / "tuneloop-data").exists()


def test_small_files_that_expand_or_point_elsewhere_are_refused(lab):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("signal", shape=(10**11,), dtype=float, chunks=(1000,))
    with h5py.File("link.h5", "w") as file:
        file["signal"] = h5py.ExternalLink("huge.h5", "signal")
    header = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("signal.npy", header.getvalue())
    for file, said in [("huge.h5", "expands"), ("huge.npz", "expands"), ("link.h5", "a link")]:
        with pytest.raises(BadInput, match=said):
            tuneloop.fit("t1", file)


@given(st.data())
def test_a_damaged_archive_is_read_or_refused(tmp_path_factory, data):
    whole = io.BytesIO()
    np.savez_compressed(whole, **{"0": relaxation(9000)[:5]})
    damaged = bytearray(whole.getvalue())
    damaged[data.draw(st.integers(4, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(damaged)
    try:
        sweeps = read_sweeps(path, "t1", {"delay": "ns"}, Choices())
    except BadInput as error:
        assert "damaged.npz" in str(error)
    else:
        assert sweeps["0"]["delay"].tolist() == DELAYS[:5].tolist()
