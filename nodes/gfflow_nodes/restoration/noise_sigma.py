"""The σ of white noise, as a parameter of a denoising filter."""

from typing import Annotated, Any, Literal

from gfflow import Image, Mask, note, param
from gfflow_nodes.measures.noise_level import estimate_noise

Sigma = Annotated[
    float | Literal["auto"],
    param('The σ of the noise; "auto" is that of `estimate_noise`.', ge=0, port=True),
]


def given_or_estimated(image: Image, mask: Mask | None, sigma: Any, model: str) -> Any:
    """In a composite: `sigma`, or else an estimate, which goes in the record."""
    if sigma == "auto":
        sigma = estimate_noise(image, mask, model=model)
        note(sigma=sigma)
    return sigma
