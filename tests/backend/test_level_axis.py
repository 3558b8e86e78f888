import numpy as np
import pytest
from humor_backend.reconstruct.level_axis import level_axis
from scipy.spatial.transform import Rotation
from walk_seen import tracked_walk, true_walk

AXES = Rotation.create_group("O")


def tilt(degrees, heading):
    return Rotation.from_rotvec(
        np.radians(degrees) * np.array([np.cos(heading), np.sin(heading), 0])
    )


@pytest.mark.parametrize("seed", range(6))
def test_level_markers_stay_level_when_the_network_is_wrong(seed):
    markers, axes = tracked_walk(noise=0.04).markers, AXES[4 * seed + 1].as_matrix()
    positions = markers.positions @ axes.T + 2 * (seed % 2)
    found = level_axis(positions, markers.confidence, axes @ tilt(12, seed).apply([0, 0, 1]))
    np.testing.assert_allclose(found, axes[:, 2], atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("standing", [False, True])
def test_tilted_markers_are_left_to_the_fit(seed, standing):
    markers, rotation = tracked_walk(noise=0.02).markers, tilt(15, seed).as_matrix()
    positions = markers.positions
    if standing:
        positions[:, :22] = true_walk(2.0).rest_joints[:22]
    assert level_axis(positions @ rotation.T, markers.confidence, rotation[:, 2]) is None
