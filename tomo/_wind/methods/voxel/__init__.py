"""The voxel method: the published 2D-Var and 3D-Var."""

from tomo._wind.methods.voxel.method import VoxelMethod

__all__ = ["VoxelMethod"]
