"""Build a graph of operators for ONNX Runtime.

The few messages of ``onnx.proto`` that a graph needs are written here, with each field under its
number: importing the package ``onnx`` would be a third of a short command's time.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skhmtsr._core.jit import Array
from skhmtsr._features.encoder.hub import missing_extra

CONTRIB = "com.microsoft"  # the domain of ONNX Runtime's own operators

_IR_VERSION, _OPSETS = 8, {"": 17, CONTRIB: 1}
_DATA_TYPES = {"float32": 1, "int8": 3}
_ATTRIBUTES = {float: (2, 1), int: (3, 2), list: (8, 7)}  # the value's field, and the type's code


def _varint(number: int) -> bytes:
    number, out = number % 2**64, bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*out, number])


def _field(number: int, value: Any) -> bytes:
    if isinstance(value, list):
        return b"".join(_field(number, item) for item in value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | 5) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else _message(value)
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def _message(fields: Mapping[int, Any]) -> bytes:
    """Return a protocol buffer. A list is a repeated field, and a dict a nested message."""
    return b"".join(_field(*field) for field in fields.items())


def _attribute(name: str, value: Any) -> dict[int, Any]:
    field, code = _ATTRIBUTES[type(value)]
    return {1: name, field: value, 20: code}


def _external_tensor(name: str, values: Array) -> dict[int, Any]:
    """Describe a constant without its values: a graph that holds them is limited to 2 GB."""
    location = {1: "location", 2: name}
    return {1: list(values.shape), 2: _DATA_TYPES[values.dtype.name], 8: name, 13: location, 14: 1}


def _float_values(names: Sequence[str]) -> list[dict[int, Any]]:
    return [{1: name, 2: {1: {1: _DATA_TYPES["float32"]}}} for name in names]


class Graph:
    """Operators with one output each. An input is the name of an earlier output, or an array."""

    def __init__(self) -> None:
        self._nodes: list[dict[int, Any]] = []
        self._constants: dict[str, Array] = {}

    def _name(self, value: str | Array) -> str:
        if isinstance(value, str):
            return value
        name = f"constant{len(self._constants)}"
        self._constants[name] = np.ascontiguousarray(value)
        return name

    def add(self, operator: str, *inputs: str | Array, domain: str = "", **attributes: Any) -> str:
        """Add an operator, and return the name of its output."""
        output, names = f"output{len(self._nodes)}", [self._name(value) for value in inputs]
        settings = [_attribute(*item) for item in attributes.items()]
        self._nodes.append({1: names, 2: output, 4: operator, 5: settings, 7: domain})
        return output

    def serialised(self, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
        """Return the ONNX model, without the constants' values."""
        constants = [_external_tensor(*item) for item in self._constants.items()]
        ends = {11: _float_values(inputs), 12: _float_values(outputs)}
        graph = {1: self._nodes, 2: "whisper", 5: constants, **ends}
        opsets = [{1: domain, 2: version} for domain, version in _OPSETS.items()]
        return _message({1: _IR_VERSION, 7: graph, 8: opsets})

    def session(self, inputs: Sequence[str], outputs: Sequence[str]) -> Any:
        """Return a session on one thread. Clips side by side use cores better than one clip can."""
        try:
            import onnxruntime as runtime
        except ImportError:
            raise missing_extra("whisper", "A Whisper encoder needs onnxruntime") from None
        runtime.disable_telemetry_events()
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        # The graph is fused already, and no two clips have the same length.
        options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.enable_mem_pattern = False
        values = [runtime.OrtValue.ortvalue_from_numpy(v) for v in self._constants.values()]
        options.add_external_initializers(list(self._constants), values)
        return runtime.InferenceSession(
            self.serialised(inputs, outputs), options, providers=["CPUExecutionProvider"]
        )
