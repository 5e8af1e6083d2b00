"""Reading three fields of a 1 GB bag, beside rosbags; and reading CSV, beside pandas."""

import json
import math
import struct
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import BENCH, execute, publish
from rosbags import rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

FIELDS = ["/joint_states.position[0]", "/joint_states.velocity[0]", "/command.data"]
TYPES = {
    "/joint_states": "sensor_msgs/msg/JointState",
    "/command": "std_msgs/msg/Float64",
    "/camera": "sensor_msgs/msg/CompressedImage",
}
TICKS = 300_000  # Ten minutes of joint states at 500 Hz, with commands at 100 Hz.
BAG_BYTES = 10**9
# What fills the bag: the ticks between two unwanted messages, and whether chunks are compressed.
BAGS = {"images": (50, False), "images, zstd": (50, True), "many small messages": (1, False)}


def write_bag(folder: Path, every: int, compressed: bool) -> Path:
    store = get_typestore(Stores.ROS2_HUMBLE)
    make: Any = store.types
    header = make["std_msgs/msg/Header"](make["builtin_interfaces/msg/Time"](0, 0), "base")
    names = [f"joint_{i}" for i in range(7)]
    state = make[TYPES["/joint_states"]](header, names, np.ones(7), np.full(7, 2.0), np.zeros(7))
    joints = bytearray(store.serialize_cdr(state, TYPES["/joint_states"]))
    position, velocity = (joints.index(struct.pack("<d", value)) for value in (1, 2))
    # Noise, which packs no better than JPEG does. Each frame is another part of it.
    size = (BAG_BYTES // TICKS - len(joints) - 60) * every
    noise = np.random.default_rng(0).integers(0, 256, 1 << 24, np.uint8)

    writer = rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
    if compressed:
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        topics = {name: writer.add_connection(name, TYPES[name], typestore=store) for name in TYPES}
        for k in range(TICKS):
            stamp = 1_700_000_000 * 10**9 + 2_000_000 * k
            struct.pack_into("<iI", joints, 4, *divmod(stamp, 10**9))
            struct.pack_into("<d", joints, position, math.sin(0.01 * k))
            struct.pack_into("<d", joints, velocity, math.cos(0.01 * k))
            writer.write(topics["/joint_states"], stamp + 200_000, bytes(joints))
            if k % 5 == 0:
                writer.write(
                    topics["/command"], stamp + 700_000, struct.pack("<BBxxd", 0, 1, k % 7)
                )
            if k % every == 0:
                pixels = noise[k // every * size % (len(noise) - size) :][:size]
                image = make[TYPES["/camera"]](header, "jpeg", pixels)
                writer.write(topics["/camera"], stamp, store.serialize_cdr(image, TYPES["/camera"]))
    return folder


def read_with_rosbags(bag: Path) -> None:
    """As its manual shows: only the wanted topics are asked for, and deserialised."""
    start = time.perf_counter()
    columns: list[list[float]] = [[], [], []]
    with AnyReader([bag]) as reader:
        wanted = [c for c in reader.connections if c.topic != "/camera"]
        for connection, _, raw in reader.messages(connections=wanted):
            message: Any = reader.deserialize(raw, connection.msgtype)
            if connection.topic == "/command":
                columns[2].append(message.data)
            else:
                columns[0].append(float(message.position[0]))
                columns[1].append(float(message.velocity[0]))
    print(json.dumps({"seconds": time.perf_counter() - start, "sums": list(map(sum, columns))}))


def time_bag(every: int, compressed: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory(dir="build") as scratch:
        bag = write_bag(Path(scratch, "bag"), every, compressed)
        result = {"gigabytes": sum(file.stat().st_size for file in bag.iterdir()) / 1e9}
        sums = []
        for name, command in [
            ("keedmd", [BENCH, "bag", bag, ",".join(FIELDS)]),
            ("rosbags", [sys.executable, __file__, "rosbags", bag]),
        ]:
            runs = [execute(*command) for _ in range(2)]
            result[f"{name}_seconds"] = min(json.loads(run.output)["seconds"] for run in runs)
            result[f"{name}_megabytes"] = max(run.megabytes for run in runs)
            sums.append(json.loads(runs[0].output)["sums"])
        np.testing.assert_allclose(sums[0], sums[1], rtol=1e-9)
    return result


def time_csv() -> dict[str, dict[str, float]]:
    result = {}
    with tempfile.TemporaryDirectory(dir="build") as scratch:
        for name, seconds in json.loads(execute(BENCH, "csv", scratch).output).items():
            megabytes = Path(scratch, name).stat().st_size / 1e6
            start = time.perf_counter()
            pd.read_csv(Path(scratch, name))
            theirs = time.perf_counter() - start
            result[name] = {"keedmd": megabytes / seconds, "pandas": megabytes / theirs}
    return result


def main() -> None:
    csv = time_csv()
    bags = {name: time_bag(*kind) for name, kind in BAGS.items()}
    publish(
        {"csv_megabytes_per_second": csv, "bags": bags},
        [
            ["CSV, MB/s", "keedmd", "pandas"],
            *([name, *map(round, csv[name].values())] for name in csv),
        ],
        [
            ["bag", "GB", "keedmd, s", "MB", "rosbags, s", "MB", "times as fast"],
            *(
                [name, *r.values(), r["rosbags_seconds"] / r["keedmd_seconds"]]
                for name, r in bags.items()
            ),
        ],
    )


if __name__ == "__main__":
    if sys.argv[1] == "rosbags":
        read_with_rosbags(Path(sys.argv[2]))
    else:
        main()
