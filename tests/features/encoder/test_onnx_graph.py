import numpy as np
import pytest

from skhmtsr._features.encoder.onnx_graph import CONTRIB, Graph


def test_a_graph_is_what_the_onnx_package_writes():
    onnx = pytest.importorskip("onnx", reason="needs the extra: test")
    helper, floats = onnx.helper, onnx.TensorProto.FLOAT
    attributes = {"alpha": 0.125, "axis": -1, "perm": [300, 0, -2]}
    graph, weights = Graph(), np.zeros((200, 3), np.int8)
    output = graph.add("Anything", "x", weights, domain=CONTRIB, **attributes)

    constant = onnx.TensorProto(name="constant0", data_type=onnx.TensorProto.INT8, dims=(200, 3))
    constant.data_location = constant.EXTERNAL
    constant.external_data.add(key="location", value="constant0")
    node = helper.make_node("Anything", ["x", "constant0"], [output], domain=CONTRIB, **attributes)
    ends = ([helper.make_tensor_value_info(name, floats, None)] for name in ("x", output))
    expected = helper.make_model(
        helper.make_graph([node], "whisper", *ends, [constant]),
        opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid(CONTRIB, 1)],
        ir_version=8,
    )
    assert onnx.load_from_string(graph.serialised(["x"], [output])) == expected
