"""Each container is written by its format's own library, and must give back what went in."""

import pickle
import struct
from pathlib import Path

import h5py
import hdf5storage
import keedmd
import numpy as np
import pytest
import pyulog
import scipy.io
import scipy.sparse
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

T = 0.01 * np.arange(200)
X = np.random.default_rng(0).normal(size=(200, 3))
EPOCH = 1_700_000_000_123_456_789
STAMPS = [EPOCH + 10_000_000 * k for k in range(200)]


def assert_reads(file, names, expected, **more):
    logs = keedmd.read_logs(file, state=names, **more)
    np.testing.assert_array_equal(logs.states[0], np.reshape(expected, (len(expected), -1)))
    if len(logs.times[0]):
        np.testing.assert_allclose(logs.times[0], T[: len(expected)], atol=1e-12)
    return logs


def save_mat(version, variables):
    if version == "7.3":
        hdf5storage.savemat(
            "run.mat", variables, store_python_metadata=False, truncate_existing=True
        )
    else:
        scipy.io.savemat("run.mat", variables, do_compression=version == "7")


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_mat_files(here, version):
    signals = np.zeros((1, 2), [("values", "O"), ("label", "O")])
    signals[0, 0] = (X[:, :2], "state")
    signals[0, 1] = (X[:, 2].reshape(1, 1, -1), "input")
    cells = np.empty((1, 2), object)
    cells[0] = ["text", X[:, :1].copy()]
    counts = (100 * X[:, 0]).astype("i2")
    variables = {"t": T, "tall": X, "wide": X.T, "counts": counts, "on": X[:, 0] > 0, "c": cells}
    variables |= {"single": X[:, 1].astype("f4"), "ns": np.array(STAMPS), "z": X + 1j, "few": T[:9]}
    variables |= {"out": {"time": T[:, None], "signals": signals}, "none": np.zeros((0, 0))}
    save_mat(version, variables)
    assert_reads("run.mat", ["tall[2]", "wide[0]", "c[1]"], X[:, [2, 0, 0]], time="t")
    expected = np.c_[counts, X[:, 0] > 0, X[:, 1].astype("f4")]
    assert_reads("run.mat", ["counts", "on", "single"], expected, time="ns")
    names = ["out.signals[0].values[0]", "out.signals[0].values[1]", "out.signals[1].values"]
    assert len(assert_reads("run.mat", names, X).times[0]) == 200
    for name, message in [("z[0]", "complex"), ("few", "has 9 sample"), ("none", "is empty")]:
        with pytest.raises(ValueError, match=message):
            keedmd.read_logs("run.mat", state=name, time="t")
    Path("cut.mat").write_bytes(Path("run.mat").read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged or cut short"):
        keedmd.read_logs("cut.mat", state="counts")


def test_mat_files_of_version_4_and_what_cannot_be_read(here):
    scipy.io.savemat("old.mat", {"data": np.c_[T, X].T}, format="4")
    assert_reads("old.mat", ["data[1]", "data[3]"], X[:, [0, 2]], time="data[0]")

    record = np.array([[(X,)]], [("Data", "O")])
    variables = {"ts": scipy.io.matlab.MatlabObject(record, "timeseries"), "x": X[:, 0]}
    scipy.io.savemat("object.mat", {**variables, "s": scipy.sparse.eye(3).tocsc()})
    save_mat("7.3", {"x": X[:, 0]})
    with h5py.File("run.mat", "a") as file:
        file["ts"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
        file["ts"].attrs.update(MATLAB_class=np.bytes_("timeseries"), MATLAB_object_decode=3)
        file["elsewhere"] = h5py.ExternalLink("old.mat", "/")
    for name in ("object.mat", "run.mat"):
        assert_reads(name, "x", X[:, 0])
        with pytest.raises(ValueError, match=r"only MATLAB can read.*ts\.Time"):
            keedmd.read_logs(name, state="ts.Data")

    with h5py.File("run.mat", "a") as file:
        file.create_dataset("bomb", (1, 10**9), "f8", compression="gzip")
        file.create_dataset("raw", (1, 9), "f8", external=[("old.mat", 0, 72)])
    for name, message in [("bomb", "32 MiB plus 100 times"), ("raw", "in another file")]:
        with pytest.raises(ValueError, match=message):
            keedmd.read_logs("run.mat", state=name)
    with h5py.File("run.mat", "a") as file:
        file["loop/again"] = file.create_group("loop")
    with pytest.raises(ValueError, match="deeper than the limit of 16"):
        keedmd.read_logs("run.mat", state="x")


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", "<f2", ">i2", "i1", "<u4", "<i8", "?"])
def test_numpy_arrays_of_every_type_and_order(here, kind):
    x = (40 * (np.abs(X) if "u" in kind else X)).clip(-127, 127).astype(kind)
    for array in (x, np.asfortranarray(x), x.T, x.T.copy()):
        np.save("run.npy", array)
        assert_reads("run.npy", [2, 0], x[:, [2, 0]])
        assert_reads("run.npy", ["run[1]"], x[:, 1])
        np.savez_compressed("run.npz", t=T, x=array, gain=2.0)
        assert_reads("run.npz", ["x[2]", "x[0]"], x[:, [2, 0]], time="t")


def test_numpy_records_dates_and_labels(here):
    fields = [("on", "?"), ("t", "M8[ns]"), ("note", "U3"), ("q", "f8", 2), ("é", [("u", ">f8")])]
    records = np.zeros(200, np.dtype(fields, align=True))
    records["t"], records["q"], records["é"]["u"] = STAMPS, X[:, :2], X[:, 2]
    for version in [(1, 0), (2, 0), (3, 0)]:
        with open("run.npy", "wb") as file:
            np.lib.format.write_array(file, records, version)
        assert_reads("run.npy", ["q[0]", "q[1]", "é.u"], X, time="t")
    np.savez("run.npz", log=records, run=np.arange(200) // 100)
    assert_reads("run.npz", "log.q[1]", X[:100, 1], time="log.t", episode="run")

    damaged = bytearray(Path("run.npz").read_bytes())
    damaged[2000] ^= 1
    Path("run.npz").write_bytes(damaged)
    with pytest.raises(ValueError, match="checksum"):
        keedmd.read_logs("run.npz", state="log.q[1]")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(here):
    np.savez("run.npz", x=X[:, 0], trap=np.array([Trap()]))
    assert_reads("run.npz", "x", X[:, 0])
    with pytest.raises(ValueError, match="never loaded"):
        keedmd.read_logs("run.npz", state="trap")
    assert not Path("unpickled").exists()
    pickle.loads(pickle.dumps(Trap()))
    assert Path("unpickled").exists()


WHEEL = "uint8 id  # padded\nstring<=8 tag 'a=b'\nfloat32[<=3] torque\nint64 ticks"
ROVER = """
std_msgs/Header header
int32 MODE=3
bool on
float64[] nothing
std_msgs/Empty marker
Wheel[] wheels
int16[3] raw
geometry_msgs/Vector3[2] ends
"""
ROVER_IDL = """
#include "rig/msg/Wheel.idl"
module rig { module msg {
  typedef short int16__3[3];
  module Rover_Constants { const long MODE = 3; };
  @verbatim (language="comment", text="A \\"rover\\"; (of sorts")
  struct Rover {
    std_msgs::msg::Header header;
    @default (value=TRUE) boolean on;
    sequence<double> nothing;
    std_msgs::msg::Empty marker;
    sequence<rig::msg::Wheel, 4> wheels;
    int16__3 raw;  // Counts.
    geometry_msgs::msg::Vector3 ends[2];
  };
}; };
================================================================================
IDL: rig/msg/Wheel
module rig { module msg {
  struct Wheel { octet id; string<8> tag; sequence<float, 3> torque; long long ticks; };
}; };
module std_msgs { module msg {
  struct Header { builtin_interfaces::msg::Time stamp; string frame_id; };
  struct Empty { uint8 structure_needs_at_least_one_member; };
}; };
module builtin_interfaces { module msg { struct Time { int32 sec; uint32 nanosec; }; }; };
module geometry_msgs { module msg { struct Vector3 { double x; double y; double z; }; }; };
"""
ROVER_NAMES = ["/rover.wheels[1].torque[1]", "rover.ends[1].y", "/rover.raw[2]"]
ROVER_VALUES = np.c_[X[:, 0].astype("f4"), X[:, 1], -np.arange(200)]


@pytest.fixture(scope="module")
def store():
    types = get_typestore(Stores.ROS2_HUMBLE)
    types.register(get_types_from_msg(WHEEL, "rig/msg/Wheel"))
    types.register(get_types_from_msg(ROVER, "rig/msg/Rover"))
    return types


def header(store, stamp):
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    return store.types["std_msgs/msg/Header"](time, "f" * (stamp // 10**7 % 7))


def rover(store, k, stamp, little_endian=True):
    make = store.types
    wheels = [
        make["rig/msg/Wheel"](i, "w" * (k % 5), np.array([i, X[k, 0]], "f4")[: i + 1], k)
        for i in range(2 + k % 2)
    ]
    ends = [make["geometry_msgs/msg/Vector3"](0, i * X[k, 1], 0) for i in range(2)]
    empty, raw = make["std_msgs/msg/Empty"](), np.array([0, 0, -k], "i2")
    message = make["rig/msg/Rover"](
        header(store, stamp), True, np.zeros(0), empty, wheels, raw, ends
    )
    return bytes(store.serialize_cdr(message, "rig/msg/Rover", little_endian=little_endian))


def write_mcap(name, schema, messages, encoding="ros2msg", kind="rig/msg/Rover", **options):
    with open(name, "wb") as file:
        writer = McapWriter(file, chunk_size=4000, **options)
        writer.start("ros2")
        schema_id = writer.register_schema(kind, encoding, schema.encode())
        channel = writer.register_channel("/rover", "cdr", schema_id)
        other = writer.register_channel("/notes", "json", 0)
        for stamp, data in messages:
            writer.add_message(channel, stamp, data, stamp)
            writer.add_message(other, stamp, bytes(9000 if stamp % 7 == 0 else 9), stamp)
        writer.finish()


@pytest.mark.parametrize("compression", CompressionType)
@pytest.mark.parametrize("checksums", [False, True])
def test_bags_whole_cut_and_damaged(here, store, compression, checksums):
    schema = store.generate_msgdef("rig/msg/Rover", ros_version=2)[0]
    late = np.random.default_rng(1).integers(0, 4_000_000, 200)
    messages = [(t + int(late[k]), rover(store, k, t, k % 2 == 0)) for k, t in enumerate(STAMPS)]
    write_mcap("run.mcap", schema, messages, compression=compression, enable_crcs=checksums)
    assert not assert_reads("run.mcap", ROVER_NAMES, ROVER_VALUES).warnings
    arrivals = keedmd.read_logs("run.mcap", state=ROVER_NAMES, time="log_time").times[0]
    np.testing.assert_allclose(arrivals, T + 1e-9 * (late - late[0]), atol=1e-12)
    with pytest.raises(ValueError, match="only ROS 2's cdr"):
        keedmd.read_logs("run.mcap", state="/notes.x")

    whole = Path("run.mcap").read_bytes()
    kept = []
    for share in (0.3, 0.5, 0.7, 0.9999):
        Path("cut.mcap").write_bytes(whole[: int(share * len(whole))])
        kept.append(len(keedmd.read_logs("cut.mcap", state=ROVER_NAMES).states[0]))
        logs = assert_reads("cut.mcap", ROVER_NAMES, ROVER_VALUES[: kept[-1]])
        assert "cut short" in logs.warnings[0]
    assert 20 < kept[0] < kept[1] < kept[2] <= kept[3] == 200

    if checksums:
        Path("run.mcap").write_bytes(whole[:300] + bytes([whole[300] ^ 1]) + whole[301:])
        with pytest.raises(ValueError, match="damaged"):
            keedmd.read_logs("run.mcap", state=ROVER_NAMES)


def test_bags_without_chunks_out_of_order_or_declared_in_idl(here, store):
    assert get_types_from_idl(
        ROVER_IDL.split("=====")[0].split('.idl"')[1]
    )  # Another parser accepts it too.
    messages = [(stamp, rover(store, k, 0)) for k, stamp in enumerate(STAMPS)]
    write_mcap("run.mcap", ROVER_IDL, messages[::-1], "ros2idl", use_chunking=False)
    logs = keedmd.read_logs("run.mcap", state=ROVER_NAMES)
    np.testing.assert_array_equal(logs.states[0], ROVER_VALUES)
    np.testing.assert_allclose(np.diff(logs.times[0]), 0.01)
    listed = {column.name: column for column in keedmd.list_columns("run.mcap")}
    assert listed["/rover.wheels[2].ticks"][2:] == (100, 50, 1, 199)
    assert "/rover.wheels[3].ticks" not in listed

    write_mcap("loop.mcap", "Rover[] inner\nfloat64 x", messages)
    with pytest.raises(ValueError, match="deeper than the limit of 16"):
        keedmd.read_logs("loop.mcap", state="/rover.x")


def test_the_folder_of_a_split_bag_with_topics_at_their_own_rates(here, store):
    def joints(k):
        names = ["gripper"] if k == 150 else ["shoulder", "elbow"]
        arrays = X[k, : len(names)], np.zeros(0), np.zeros(0)
        return store.types["sensor_msgs/msg/JointState"](header(store, STAMPS[k]), names, *arrays)

    Path("bag").mkdir()
    for part, samples in enumerate([range(100), range(100, 200)]):
        with rosbag2.Writer(str(part), version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as bag:
            kinds = {"/joints": "sensor_msgs/msg/JointState", "/u": "std_msgs/msg/Float32"}
            topics = {
                name: bag.add_connection(name, kinds[name], typestore=store) for name in kinds
            }
            for k in samples:
                data = store.serialize_cdr(joints(k), kinds["/joints"])
                bag.write(topics["/joints"], STAMPS[k] + 1_000_000, data)
                if k % 4 == 0:
                    data = store.serialize_cdr(store.types[kinds["/u"]](k), kinds["/u"])
                    bag.write(topics["/u"], STAMPS[k] + 5_000_000, data)
        next(Path(str(part)).glob("*.mcap")).rename(f"bag/bag_{part}.mcap")
    logs = keedmd.read_logs("bag", state="/joints.position[0]", input="/u.data")
    (time,), (x,), (u,) = logs.times, logs.states, logs.inputs
    has_x = ~np.isnan(x[:, 0])
    np.testing.assert_array_equal(x[has_x, 0], X[:, 0])
    np.testing.assert_allclose(time[has_x], T, atol=1e-12)
    np.testing.assert_array_equal(u[~has_x, 0], np.arange(0, 200, 4))
    np.testing.assert_allclose(time[~has_x], T[::4] + 0.005, atol=1e-12)
    assert "same joints" in logs.warnings[0]


def ulog_message(kind, body):
    return struct.pack("<H", len(body)) + kind + body


def test_ulog_agrees_with_pyulog(here):
    formats = [
        b"motor:uint64_t timestamp;int16_t rpm;bool on;uint8_t[5] _padding0;",
        b"esc:uint64_t timestamp;char[3] tag;motor[2] motors;"
        b"float[2] q;double z;uint8_t[5] _padding0;",
    ]
    sync = ulog_message(b"S", bytes.fromhex("2F731320250CBB12"))
    parts = [b"ULog\1\x12\x35\1" + bytes(8), ulog_message(b"B", bytes(40))]
    parts += [ulog_message(b"F", text) for text in formats]
    parts += [ulog_message(b"A", struct.pack("<BH", i, 7 + i) + b"esc") for i in range(2)]
    for k in range(200):
        for i in range(2):
            values = 7 + i, 50_000_000 + 10_000 * k, b"abc", 0, 0, 0, 0, -k * i, 1, *X[k]
            parts.append(ulog_message(b"D", struct.pack("<HQ3sQh?5xQh?5x2fd", *values)))
        parts += [sync, ulog_message(b"L", b"6" + bytes(8) + b"note")] * (k % 50 == 0)
    Path("run.ulg").write_bytes(b"".join(parts))
    theirs = pyulog.ULog("run.ulg")
    theirs.write_ulog("again.ulg")
    fields = ["motors[1].rpm", "q[1]", "z"]
    names = [f"esc[1].{field}" for field in fields]
    expected = np.column_stack([theirs.get_dataset("esc", 1).data[field] for field in fields])
    for file in ("run.ulg", "again.ulg"):
        logs = keedmd.read_logs(file, state=[*names, "esc.motors[1].rpm"])
        np.testing.assert_array_equal(logs.states[0], np.c_[expected, np.zeros(200)])
        np.testing.assert_allclose(np.diff(logs.times[0]), 0.01)

    Path("torn.ulg").write_bytes(b"".join([*parts[:150], bytes(7), *parts[150:]])[:-5])
    logs = keedmd.read_logs("torn.ulg", state="esc.z")
    kept = np.round((logs.times[0] - logs.times[0][0]) / 0.01).astype(int)
    np.testing.assert_array_equal(logs.states[0][:, 0], X[kept, 2])
    assert 150 < len(kept) < 200
    assert [("cut short" in text, "damaged" in text) for text in logs.warnings] == [(1, 0), (0, 1)]
