"""Config files and `--set`."""

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mhe_slam_ros import Config, InputError
from mhe_slam_ros.io.config.config_file import read_config

BODY = "frequency: 5\nlandmarks:\n  sigma_bearing: 1e-3\n  mount: [0.2, 0, 0]\npublish_tf: no\n"
WANTED = Config.from_dict(
    {
        "frequency": 5.0,
        "landmarks": {"sigma_bearing": 0.001, "mount": [0.2, 0.0, 0.0]},
        "publish_tf": False,
    }
)


def section(*names, body=BODY):
    for name in ("ros__parameters", *reversed(names)):
        body = f"{name}:\n" + "".join(f"  {line}\n" for line in body.splitlines())
    return body


def read(folder, content, *overrides):
    path = folder / "robot.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config(path, overrides)


@pytest.fixture(params=["libyaml", "pure Python"])
def either_parser(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    "content",
    [
        BODY,
        section("/**"),
        section("mhe_slam"),
        section("/robot1/mhe_slam"),
        section("/**/mhe_slam"),
        section("robot1", "mhe_slam"),
        section("amcl", body="alpha1: 0.2") + section("mhe_slam"),
        section("mhe_slam") + section("/**", body="frequency: 50"),
        section("/**", body=BODY + "use_sim_time: true\nqos_overrides:\n  /odom: {depth: 5}"),
        section("other", body="a: &a {frequency: 5}")
        + section("/**", body=BODY.replace("frequency: 5", "<<: *a")),
        BODY + "odometry:\nanchors_file: ''\ninitial_pose: none\n",
        "---\n" + BODY.replace(": ", ":\xa0").replace("\n", "\r\n"),
        BODY.encode("utf-8-sig"),
        BODY.encode("utf-16"),
        ("# Gebäude…\n" + BODY).encode("cp1252"),
        ("# 測定表\n" + BODY).encode("cp932"),
    ],
    ids=range(16),
)
def test_forms_of_one_config(tmp_path, content):
    assert read(tmp_path, content) == WANTED


def test_overrides_win(tmp_path):
    changes = ("frequency=20", "initial_pose=[1, 2, 3e-1]", "pose.mount:=1,0,0", "pose.fuse=none")
    config = read(tmp_path, BODY, *changes, "landmarks.mount=", "map_frame=7", "horizon=010")
    assert (config.frequency, config.initial_pose) == (20.0, (1.0, 2.0, 0.3))
    assert (config.pose.mount, config.pose.fuse) == ((1.0, 0.0, 0.0), "none")
    assert (config.landmarks.mount, config.map_frame, config.horizon) == (None, "7", 10)
    assert read_config(None) == Config()


def test_a_file_beside_the_config_is_found_from_anywhere(tmp_path):
    (tmp_path / "tags.csv").touch()
    config = read(tmp_path, "anchors_file: tags.csv\nmap_file: new.map")
    assert (config.anchors_file, config.map_file) == (str(tmp_path / "tags.csv"), "new.map")


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12)
)
ALIAS_TOWER = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(99))


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        ("- 1\n- 2\n", "not 'name: value'"),
        ("frequncy: 5", "did you mean 'frequency'"),
        ("frequency: .nan", "'frequency' must be a number"),
        ("frequency: 1\nfrequency: 2", "line 2: 'frequency' is given twice"),
        ("pose: {fuse: none}\npose.fuse: full", "'pose.fuse' is given twice"),
        ("pose:\n\tfuse: none", "line 2.*tab"),
        ("a: 1\n---\nb: 2", "second YAML document"),
        ("frequency: !!python/object/apply:os.getpid []", "tag"),
        (section("/**").replace("ros__", "ros_"), "two underscores"),
        (section("/**") + "  horizon: 5\n", "'horizon' is outside"),
        (section("/**") + "horizon: 5\n", "'horizon' is outside"),
        (section("amcl"), "no section for 'mhe_slam'"),
        (section("/**") + section("mhe_slma"), "must be named 'mhe_slam'"),
        (section("/a/mhe_slam") + section("/b/mhe_slam"), "keep one"),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
        ("a: " + "[" * 100_000, "(16 levels|nesting depth)"),
        (ALIAS_TOWER, "16 levels"),
        (ALIAS_BOMB, "50,000 values"),
        ("a: &a [*a]", "alias"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_config_is_refused_in_one_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"robot\.yaml.*{cause}") as refusal:
        read(tmp_path, content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("override", ["horizon", "horizon=0", "horzon=5", "initial_pose=[1, 2"])
def test_a_bad_override_is_not_blamed_on_the_file(tmp_path, override):
    with pytest.raises(InputError, match=r"^--set"):
        read(tmp_path, BODY, override)


PIECES = st.sampled_from(
    [
        *"[]{}:,-?&*!|>'\"#%\n\t \0\x85",
        *(": ", "\n  ", "&a ", "*a", "<<: ", "---\n", '"\\U99999999"', '"\\ud800"', "9" * 5000),
        *("ros__parameters", "/**", "mhe_slam", "anchors_file", "initial_pose", "pose", "1e999"),
    ]
)
SOUP = st.lists(PIECES | st.text(max_size=2), max_size=8).map("".join)


@settings(max_examples=400)
@example("", 0, 0, [])
@given(SOUP, st.integers(0, 130), st.integers(0, 20), st.lists(SOUP, max_size=1))
def test_a_damaged_config_is_read_or_refused(tmp_path_factory, soup, start, length, values):
    text = section("/**")
    text = text[:start] + soup + text[start + length :]
    overrides = [f"initial_pose={value}" for value in values]
    try:
        config = read(tmp_path_factory.getbasetemp(), text, *overrides)
    except InputError as error:
        assert len(str(error)) < 600 and (soup or length or values)
    else:
        assert Config.from_dict(config.to_dict()) == config


def test_only_a_shared_section_may_hold_another_nodes_key(tmp_path):
    assert read(tmp_path, section("/**", body=BODY + "robot_name: r2\n")) == WANTED
    for text in (section("mhe_slam", body="robot_name: r2"), section("/**", body="horizn: 5")):
        with pytest.raises(InputError, match="unknown parameter"):
            read(tmp_path, text)
