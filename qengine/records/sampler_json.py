"""A safe decoder for the result of a Sampler, in the JSON that IBM's dashboard offers.

IBM's own decoder imports whatever class a file names. This one takes only bits and text from the JSON.
"""

from __future__ import annotations

import base64
import io
import math
import zlib
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from qengine.errors import InputError
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult

#: What the decoder raises for JSON that looks like a result but is damaged.
DAMAGE_ERRORS = (
    ValueError,
    ArithmeticError,
    TypeError,
    LookupError,
    AttributeError,
    EOFError,
    RecursionError,
    zlib.error,
)


class SamplerDecoder:
    """A decoder for one result, of IBM's Executor or of the older server-side Sampler.

    Args:
        max_bytes: The most bytes that all arrays of the result may have together, once decompressed.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._bytes_left = max_bytes

    def decode(self, stored: object) -> PrimitiveResult | None:
        """Return the result that some parsed JSON holds, or None if the JSON is something else.

        Raises:
            InputError: The job was twirled, or the result is too large. Damage raises any of `DAMAGE_ERRORS`.
        """
        from qiskit.primitives import PrimitiveResult

        match stored:
            case {"__type__": "PrimitiveResult", "__value__": {"pub_results": list(items)}}:
                return PrimitiveResult([self._sampler_item(item["__value__"]) for item in items])
            case {"schema_version": str(), "data": list(items)}:
                passthrough = cast(Json, stored).get("passthrough_data") or {}
                return PrimitiveResult(self._executor_items(items, passthrough.get("post_processor", {})))
        return None

    def _sampler_item(self, item: Json) -> SamplerPubResult:
        from qiskit.primitives import BitArray

        registers = {}
        for name, field in item["data"]["__value__"]["fields"].items():
            bit_array = field["__value__"]
            npy_file = io.BytesIO(self._decompress(bit_array["array"]["__value__"]))
            registers[name] = BitArray(np.load(npy_file, allow_pickle=False), bit_array["num_bits"])
        metadata = item.get("metadata") or {}
        timing = metadata.get("compilation", {}).get("scheduler_timing")
        return _circuit_result(registers, metadata.get("circuit_metadata"), timing)

    def _executor_items(self, items: list[Json], post_processor: Json) -> list[SamplerPubResult]:
        from qiskit.primitives import BitArray

        if post_processor.get("twirling"):
            raise InputError("the job was twirled, which changes the engine and scrambles its bits")
        circuits_metadata = post_processor.get("circuits_metadata") or [{}] * len(items)
        results = []
        for item, circuit_metadata in zip(items, circuits_metadata, strict=True):
            registers = {
                name: BitArray.from_bool_array(self._tensor_bits(tensor), order="little")
                for name, tensor in item["results"].items()
            }
            timing = (item.get("metadata") or {}).get("scheduler_timing")
            results.append(_circuit_result(registers, circuit_metadata, timing))
        return results

    def _tensor_bits(self, tensor: Json) -> NDArray[np.bool_]:
        """Return the bits of one of the Executor's tensors, which packs eight in a byte."""
        bit_count = math.prod(int(length) for length in tensor["shape"])
        byte_count = (bit_count + 7) // 8
        try:
            content = self._decompress(tensor["data"])
        except zlib.error:
            content = base64.b64decode(tensor["data"])  # older versions of the Executor do not compress
        if tensor["dtype"] != "bool" or len(content) != byte_count:
            raise ValueError("the tensor does not hold the bits that its shape says")
        bits = np.unpackbits(np.frombuffer(content, np.uint8), count=bit_count, bitorder="little")
        return bits.view(np.bool_).reshape(tensor["shape"])

    def _decompress(self, text: str) -> bytes:
        """Return the bytes in base64 text of zlib data, without ever holding more than the limit."""
        decompressor = zlib.decompressobj()
        content = decompressor.decompress(base64.b64decode(text), self._bytes_left + 1)
        if len(content) > self._bytes_left:
            raise InputError(
                f"the result has more than {self._max_bytes:,} bytes of bits, too many for a job"
            )
        if not decompressor.eof:
            raise zlib.error("the compressed data are incomplete")
        self._bytes_left -= len(content)
        return content


def _circuit_result(
    registers: dict[str, BitArray], circuit_metadata: object, timing: Json | None
) -> SamplerPubResult:
    """Return the result of one circuit, with its metadata where IBM's client puts them."""
    from qiskit.primitives import DataBin, SamplerPubResult

    compilation = {"scheduler_timing": {"timing": str(timing["timing"])}} if timing else {}
    shape = next(iter(registers.values())).shape if registers else ()
    metadata = {"circuit_metadata": circuit_metadata, "compilation": compilation}
    return SamplerPubResult(DataBin(**registers, shape=shape), metadata)
