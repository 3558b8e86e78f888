"""From point clouds to rough 3D joints."""
