"""Image sequences, lenses in metadata, and the limits on footage."""

import struct
import subprocess
import sys

import av
import cv2
import numpy as np
import pytest
from humor_backend.core.errors import HumorError
from humor_backend.formats.video.decode import probe, read_frames
from humor_backend.formats.video.lens import stated_focal_mm, track_tags
from humor_backend.formats.video.sequence import find_sequence
from humor_backend.perception import cache
from hypothesis import given
from hypothesis import strategies as st

APPLE_KEY = "com.apple.quicktime.camera.focal_length.35mm_equivalent"


def save(path, grey, size=(48, 64)):
    path.write_bytes(cv2.imencode(path.suffix, np.full((*size, 3), grey, np.uint8))[1].tobytes())
    return path


def box(name, *content):
    return struct.pack(">I4s", 8 + sum(map(len, content)), name) + b"".join(content)


def track_meta(kind, value):
    keys = [box(b"mdta", key.encode()) for key in ("com.apple.quicktime.camera.model", APPLE_KEY)]
    item = box(struct.pack(">I", 2), box(b"data", struct.pack(">II", kind, 0), value))
    return box(b"meta", box(b"hdlr", bytes(25)), box(b"keys", bytes(8), *keys), box(b"ilst", item))


def film(path, codec="mpeg4", pixels="yuv420p", size=(48, 64), tags=(), sound=False, **options):
    with av.open(str(path), "w", options=options) as container:
        container.metadata.update(tags)
        audio = container.add_stream("aac", 8000, layout="mono") if sound else None
        stream = container.add_stream(codec, 25)
        (stream.height, stream.width), stream.pix_fmt = size, pixels
        if audio:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 4096), "f4"), "fltp", "mono")
            silence.sample_rate = 8000
            container.mux([*audio.encode(silence), *audio.encode(None)])
        for grey in (0, 100, 200):
            picture = av.VideoFrame.from_ndarray(np.full((*size, 3), grey, np.uint8), "rgb24")
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return path


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.mov", {"codec": "libx265", "pixels": "yuv420p10le"}),
        ("a.webm", {"codec": "libvpx-vp9"}),
        ("a.gif", {"codec": "gif", "pixels": "rgb8"}),
        ("odd.mp4", {"codec": "libx264", "pixels": "yuv444p", "size": (47, 63)}),
        ("it's %d прогулка 散步.mp4", {"sound": True}),
    ],
)
def test_kinds_of_video_give_their_pictures_and_times(tmp_path, name, settings):
    frames = list(read_frames(film(tmp_path / name, **settings)))
    np.testing.assert_allclose([frame.time for frame in frames], [0, 0.04, 0.08], atol=1e-3)
    np.testing.assert_allclose([f.picture.rgb.mean() for f in frames], [0, 100, 200], atol=15)
    assert frames[0].picture.size == settings.get("size", (48, 64))[::-1]


@pytest.mark.parametrize("suffix", [".png", ".JPG", ".tif", ".bmp", ".webp"])
def test_a_sequence_is_read_in_its_numbers_order_among_other_files(tmp_path, suffix):
    for number in (8, 9, 10, 12):
        chosen = save(tmp_path / f"take2_{number}{suffix}", 10 * number)
    for other in ("cover.png", "other1.png", "other2.png", f"._take2_11{suffix}"):
        save(tmp_path / other, 255)
    for path in (tmp_path, chosen):
        frames = list(read_frames(path, fps=10))
        np.testing.assert_allclose([frame.time for frame in frames], [0, 0.1, 0.2, 0.4])
        assert [round(frame.picture.rgb.mean() / 10) for frame in frames] == [8, 9, 10, 12]
    assert len(list(read_frames(tmp_path, 0.1, 0.2, fps=10))) == 2
    assert len(probe(tmp_path / "other2.png").files) == 2
    assert find_sequence(tmp_path / "cover.png") is None


@pytest.mark.parametrize(
    ("numbers", "frames"),
    [([10, 20, 40], [0, 1, 3]), ([1000, 1033, 1067], [0, 1, 2]), ([1, 2, 3, 9999], [0, 1, 2, 3])],
)
def test_numbers_count_frames_only_where_they_step_evenly(tmp_path, numbers, frames):
    for number in numbers:
        (tmp_path / f"{number}.png").touch()
    sequence = find_sequence(tmp_path)
    assert sequence.frames == frames
    assert [sequence.number_at(frame) for frame in frames] == numbers


def test_a_bad_picture_is_named(tmp_path):
    save(tmp_path / "1.png", 0)
    second = save(tmp_path / "2.png", 0, (50, 64))
    with pytest.raises(HumorError, match=r"2\.png: differs in size from 1\.png"):
        list(read_frames(tmp_path))
    for content in (b"", b"text", second.read_bytes()[:60]):
        second.write_bytes(content)
        with pytest.raises(HumorError, match=r"2\.png: is damaged"):
            list(read_frames(tmp_path))


def test_a_sequence_is_cached_by_its_pictures_and_their_gaps(tmp_path):
    paths = [save(tmp_path / f"{number}.png", number) for number in (1, 2, 3)]
    digests = [cache.content_digest(path, lambda: None) for path in (tmp_path, paths[1])]
    assert digests[0] == digests[1]
    paths[2].rename(tmp_path / "4.png")
    digests.append(cache.content_digest(tmp_path, lambda: None))
    save(paths[0], 99)
    assert len({*digests, cache.content_digest(tmp_path, lambda: None)}) == 3


def test_a_lens_in_the_files_tags_gives_the_focal_length(tmp_path):
    assert probe(film(tmp_path / "plain.mov")).focal_px is None
    tagged = film(tmp_path / "a.mov", tags={APPLE_KEY: "27"}, movflags="use_metadata_tags")
    assert probe(tagged).focal_px == pytest.approx(27 / 36 * 64)
    assert probe(film(tmp_path / "a.mkv", tags={"FocalLengthIn35mmFormat": "18 mm"})).focal_px == 32


@pytest.mark.parametrize(("kind", "value"), [(1, b"27"), (21, b"\0\x1b"), (23, b"A\xd8\0\0")])
def test_an_iphone_states_its_lens_in_the_track(tmp_path, kind, value):
    data = (path := film(tmp_path / "a.mov")).read_bytes()
    moov, trak = (data.rindex(name) - 4 for name in (b"moov", b"trak"))
    end = trak + int.from_bytes(data[trak : trak + 4], "big")
    track = box(b"trak", data[trak + 8 : end], track_meta(kind, value))
    path.write_bytes(data[:moov] + box(b"moov", data[moov + 8 : trak], track, data[end:]))
    assert probe(path).focal_px == pytest.approx(27 / 36 * 64)


def test_a_jpeg_states_its_lens_and_its_rotation(tmp_path):
    first = struct.pack(">HHHIHHHHIII", 2, 0x112, 3, 1, 6, 0, 0x8769, 4, 1, 38, 0)
    exif = b"Exif\0\0MM\0*\0\0\0\x08" + first + struct.pack(">HHHIHHI", 1, 0xA405, 3, 1, 27, 0, 0)
    for number in (1, 2):
        data = (path := save(tmp_path / f"{number}.jpg", 0)).read_bytes()
        path.write_bytes(data[:2] + struct.pack(">HH", 0xFFE1, len(exif) + 2) + exif + data[2:])
    assert (probe(tmp_path).size, probe(tmp_path).focal_px) == ((48, 64), 48)


@pytest.mark.parametrize(
    "tag", [("focal_length", "4.2"), (APPLE_KEY, "0"), (APPLE_KEY, "nan"), (APPLE_KEY, "24-70")]
)
def test_other_tags_give_no_lens(tag):
    assert stated_focal_mm([tag]) is None


@given(st.lists(st.tuples(st.integers(0, 220), st.integers(0, 255)), max_size=6))
def test_damaged_track_tags_give_a_plausible_lens_or_none(tmp_path_factory, damage):
    data = bytearray(box(b"moov", box(b"trak", track_meta(1, b"27"))))
    for offset, value in damage:
        data[offset % len(data)] = value
    (path := tmp_path_factory.getbasetemp() / "damaged.mov").write_bytes(data)
    assert 5 <= (stated_focal_mm(track_tags(path)) or 5) <= 1200


def test_limits_on_a_files_size_and_a_sequences_length(tmp_path, monkeypatch):
    for number in range(3):
        save(tmp_path / f"{number}.png", 0)
    with pytest.raises(HumorError, match="over the limit of 60"):
        next(read_frames(tmp_path, fps=1 / 3600))
    monkeypatch.setattr("humor_backend.formats.video.stream.MAX_FILE_BYTES", 100)
    with pytest.raises(HumorError, match="over the limit of 1 TB"):
        probe(film(tmp_path / "a.mp4"))


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_huge_pictures_are_refused_under_a_cap_on_memory(tmp_path):
    """Headers that claim 16,000 pixels a side, which would take 768 MB to decode."""
    for number in (1, 2):
        data = bytearray((path := save(tmp_path / f"{number}.jpg", 0)).read_bytes())
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, 16000, 16000)
        path.write_bytes(data)
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 C444\nFRAME\n" + bytes(99))
    script = """
import resource, sys
from pathlib import Path
from humor_backend.errors import HumorError
from humor_backend.video.decode import probe
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        probe(Path(path))
    except HumorError as error:
        print(error)
"""
    command = [sys.executable, "-c", script, tmp_path, tmp_path / "a.y4m"]
    assert subprocess.check_output(command, text=True).count("limit of 8K") == 2
