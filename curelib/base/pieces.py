"""Independent pieces of one fit, such as its starts, which other processes may compute.

The engine hands each round of pieces to a `PieceRunner`. The library's computes them in turn. In
the service, several workers run the same fit, and divide each round between them. So a piece must
change nothing that a later step reads, and must not depend on the other pieces of its round.
"""

import base64
from collections.abc import Callable, Mapping
from typing import Annotated, TypeVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from curelib.base.arrays import Floats

Outcome = TypeVar("Outcome")

# A vector in an outcome. Its JSON holds its bytes, which is exact, and quick for a million numbers.
Vector = Annotated[
    Floats,
    PlainValidator(lambda text: np.frombuffer(base64.b64decode(text), "<f8").astype(float)),
    PlainSerializer(lambda values: base64.b64encode(values.astype("<f8").tobytes()).decode()),
]


class PieceRunner:
    """Computes the pieces of a round in this process, one after another."""

    def run(
        self,
        kind: type[Outcome],
        pieces: Mapping[str, Callable[[], Outcome]],
        *,
        divisible: bool = False,
    ) -> list[Outcome]:
        """The outcome of each piece, in order.

        Parameters
        ----------
        kind : type
            The type of an outcome, which pydantic must be able to write as JSON and read back.
        pieces : mapping of str to callable
            Each piece, under a name that tells it from the others of this round.
        divisible : bool
            Whether the pieces hand rounds of their own to this runner, so that a process with
            nothing left to do can help with another's piece.
        """
        return [compute() for compute in pieces.values()]


IN_TURN = PieceRunner()
