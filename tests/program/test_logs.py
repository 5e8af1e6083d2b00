"""Every form of log, through the program."""

import json
import resource
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

LOGS = Path(__file__).resolve().parent.parent / "fixtures" / "logs"
LINES = (LOGS / "cases.txt").read_text().splitlines()
CASES = {line.split()[1]: line.split() for line in LINES if not line.startswith("#")}
POLE = complex(-1, 24**0.5)
QUICK = ["--method", "dmdc", "--horizon", "5"]


def fit(cli, model, name):
    return cli("fit", *CASES[name][1:], *QUICK, "-o", model, cwd=LOGS)


def worst_error(cli, model, *words):
    result = json.loads(cli("predict", model, *words, "--json", cwd=LOGS).stdout)
    return max(result["rmse"].values())


@pytest.mark.parametrize("name", CASES)
def test_every_form_gives_the_plant(cli, tmp_path, name):
    model = tmp_path / "model.json"
    fit(cli, model, name)
    facts = json.loads(cli("inspect", model, "--json").stdout)
    assert facts["dt"] == pytest.approx(0.02, rel=1e-6)
    poles = np.log([complex(*value) for value in facts["eigenvalues"]]) / facts["dt"]
    tolerance = float(CASES[name][0])
    assert sorted(poles, key=np.imag) == pytest.approx([POLE.conjugate(), POLE], rel=tolerance)
    files = [word for word in CASES[name][1:] if (LOGS / word).is_file()]
    assert worst_error(cli, model, *files) < 3 * tolerance


def test_a_time_of_unknown_unit_draws_a_warning_that_stays_with_the_model(cli, tmp_path):
    model = tmp_path / "model.json"
    said = cli("fit", *CASES["time_px4.csv"][1:-2], *QUICK, "-o", model, cwd=LOGS)
    assert "period 20000 s" in said.stdout
    for text in (said.stderr, cli("inspect", model).stdout):
        assert any("warning:" in line and "--time-unit" in line for line in text.splitlines())
    assert "--time-unit" not in fit(cli, model, "time_px4.csv").stderr


def test_a_model_is_judged_on_logs_of_another_form_by_renaming(cli, tmp_path):
    model = tmp_path / "model.json"
    fit(cli, model, "clean.csv")
    for pairs in ("x=ActPos,v=ActVelo,u=SetTorque", "ActPos=x,ActVelo=v,SetTorque=u"):
        assert worst_error(cli, model, "twincat_scope.csv", "--rename", pairs) < 1e-5
    pairs = ["--rename", "t=TimeUS,x=Roll", "--rename", "v=RollRate,u=Out"]
    assert worst_error(cli, model, "time_ardupilot.csv", *pairs) < 1e-5
    cli("report", model, LOGS / "time_ardupilot.csv", *pairs, "-o", tmp_path / "report.html")
    for pairs, message in [("q=z", 'cannot rename "q"'), ("x", "OLD=NEW"), ("x=v", "named twice")]:
        said = cli("predict", model, LOGS / "clean.csv", "--rename", pairs, status=2).stderr
        assert message in said


@pytest.mark.parametrize(
    ("file", "name", "unit", "rate"),
    [
        ("header_line_break.csv", "Position [m]", "m", 50),
        ("oscilloscope.csv", "1", "Volt", 50),
        ("labview_without_time.lvm", "Position", "m", 50),
        ("twincat_scope.csv", "ActPos", "", 50),
        ("long_form.csv", "x", "", 50),
        ("serial_prefixed.txt", "x", "", 50),
        ("serial_plain.txt", "x", "", "nan"),
        ("mat_v73_struct.mat", "out.signals.values[0]", "", 50),
        ("npz_compressed.npz", "X[0]", "", 50),
    ],
)
def test_columns_lists_names_units_rates_and_ranges(cli, file, name, unit, rate):
    x = np.loadtxt(LOGS / "clean.csv", delimiter=",", skiprows=1)[:, 1]
    listed = json.loads(cli("columns", LOGS / file, "--json").stdout)["columns"]
    (column,) = (column for column in listed if column["name"] == name)
    assert (column["unit"], column["rate"]) == (unit, rate)
    assert column["samples"] in (399, 400)  # A capture's last line is cut.
    assert [column["least"], column["most"]] == pytest.approx([x.min(), x.max()], abs=1e-5)
    assert name in cli("columns", LOGS / file).stdout


def test_a_wrong_name_gets_the_nearest(cli, here):
    for file, wrong, right in [
        ("ros2_mcap.mcap", "/joint_state.position[0]", "are /joint_states.position[0],"),
        ("px4_ulog.ulg", "vehicle_atitude.x", 'nearest is "vehicle_attitude.x"'),
        ("ardupilot_text.log", "Volt", 'nearest is "BAT.Volt"'),
        ("long_form.csv", "temperture", 'nearest is "temperature"'),
    ]:
        assert right in cli("fit", LOGS / file, "--state", wrong, "-o", "m.json", status=2).stderr


def mat_array(kind, dimensions, name, contents):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *dimensions))
    return element(14, head + element(1, name) + contents)


def hostile_files():
    mat = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    nested = mat_array(6, (0, 0), b"", b"")
    for _ in range(40):
        nested = mat_array(1, (1, 1), b"x", nested)
    yield "nested.mat", mat + nested, "deeper than the limit of 16"
    yield "long.mat", mat + mat_array(6, (10**9, 1), b"x", bytes(16)), "header claims"
    zeros = struct.pack("<II", 2, 10**8) + bytes(10**8)
    bomb = zlib.compress(mat_array(6, (10**8, 1), b"x", zeros), 1)
    yield "bomb.mat", mat + struct.pack("<II", 15, len(bomb)) + bomb, "32 MiB plus 100 times"

    def npy(descr, shape):
        header = f"{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}}}".encode()
        return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header

    yield "x.npy", npy("'<f8'", (10**9,)) + bytes(80), "fewer values than its header claims"
    yield "nested.npy", npy("[('a'," * 40 + "'<f8'" + ")]" * 40, (1,)), "the limit of 16"
    with zipfile.ZipFile("bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("x.npy", npy("'|u1'", (10**8,)) + bytes(10**8))
    yield "bomb.npz", Path("bomb.npz").read_bytes(), "32 MiB plus 100 times"

    def mcap(records):
        mark = b"\x89MCAP0\r\n"
        return mark + records + struct.pack("<BQ20x", 2, 20) + mark

    chunk = struct.pack("<16xQII4sQ", 1 << 40, 0, 4, b"zstd", 0)
    yield "bomb.mcap", mcap(struct.pack("<BQ", 6, len(chunk)) + chunk), "limit of 256 MiB"
    yield "long.mcap", mcap(struct.pack("<BQ", 3, 1 << 62)), "damaged"

    messages = [(b"F", b"x:uint64_t timestamp;x inner;"), (b"A", b"\0\0\0x")]
    body = b"".join(struct.pack("<H", len(text)) + kind + text for kind, text in messages)
    yield "nested.ulg", b"ULog\1\x12\x35\1" + bytes(8) + body, "deeper than the limit of 16"


def test_hostile_files_are_refused_within_a_memory_cap(cli, here):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (200 << 20, 200 << 20))

    for name, contents, message in hostile_files():
        Path(name).write_bytes(contents)
        words = ["fit", name, "--state", "x", "--dt", "1", "-o", "model.json"]
        said = cli(*words, status=2, preexec_fn=cap).stderr
        assert name in said
        assert message in said
