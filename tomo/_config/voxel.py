"""The [voxel] table."""

from typing import Literal

from pydantic import Field

from tomo._config.base import Section


class VoxelSection(Section):
    """The published 3D-Var (Stober et al. 2021). Speeds are m/s."""

    horizontal_error: float = Field(20.0, ge=0.01, le=1000)
    """The a priori standard error of u and v."""
    vertical_error: float = Field(5.0, ge=0.001, le=1000)
    """The a priori standard error of w."""
    coupling: float = Field(0.02, ge=0, le=1000)
    """The paper's α², in (m/s)⁻²."""
    order: Literal[2, 4, 6] = 2
    """The paper's L₂², L₂⁴ or L₂⁶. The grid's shorter side may have 333, 166 or 111 nodes."""
    vertical_coupling: float = Field(0.25, ge=0, le=100)
    """As a share of `coupling`. With 0 the method is the 2D-Var."""
    iterations: int = Field(8, ge=1, le=100)
    """Passes, each of which updates the errors, outliers and neighbouring layers."""
    min_per_layer: int = Field(10, ge=1)
    """A layer with fewer detections is NaN."""
    radius_km: float | None = Field(None, gt=0, le=5000)
    """The radius of a voxel's cylinder: √2 times the larger horizontal spacing, unless given."""
    height_km: float | None = Field(None, gt=0, le=1000)
    """Its height: the spacing of the levels, unless given."""
    scatter: float | None = Field(None, ge=0, le=1000)
    """Added to every error in quadrature. Estimated in each step, unless given."""
