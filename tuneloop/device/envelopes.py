"""Sampled envelopes, to and from the form in which parameters.json holds them."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter
from qibolab import Custom, Envelope

_ENVELOPE: TypeAdapter[Any] = TypeAdapter(Envelope)


def custom_envelope(samples: NDArray[Any]) -> Custom:
    """The envelope with these samples (I + iQ)."""
    return Custom(i_=np.array(samples.real, float), q_=np.array(samples.imag, float))


def split_amplitude(samples: NDArray[Any], least_amplitude: float = 0.0) -> tuple[float, Custom]:
    """An amplitude, and an envelope that peaks at 1 or below, which together play these samples."""
    amplitude = max(round(float(np.abs(samples).max()), 9), least_amplitude) or 1.0
    return amplitude, custom_envelope(samples / amplitude)


def stored_form(envelope: Any) -> Any:
    """An envelope as JSON content."""
    return json.loads(envelope.model_dump_json())


def samples_of(stored: Any, length: int) -> NDArray[np.complex128]:
    """I + iQ of an envelope of any kind, given as JSON content."""
    in_phase, quadrature = np.real(_ENVELOPE.validate_python(stored).envelopes(length))
    return np.asarray(in_phase + 1j * quadrature)
