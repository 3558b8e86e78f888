"""Which of a file's hand points amount to a hand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float

_FEWEST_POINTS = 6  # a body's own wrist and finger tips are no hand


def hand_confidence(
    confidence: Float[np.ndarray, "T 2 21"],
) -> Float[np.ndarray, "T 2 21"] | None:
    """None if no frame has a hand."""
    confidence = confidence * (
        np.count_nonzero(confidence, axis=-1, keepdims=True) >= _FEWEST_POINTS
    )
    return confidence if confidence.any() else None
