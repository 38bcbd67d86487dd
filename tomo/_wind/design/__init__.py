"""Network design: what a network would measure, where to add to it, and what a loss would cost."""

from tomo._wind.design.study import design

__all__ = ["design"]
