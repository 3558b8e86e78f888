"""Running the detector's networks on LiteRT, from any thread."""

from collections import defaultdict
from functools import cache
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert.interpreter import Interpreter
from ai_edge_litert.schema_py_generated import ModelT
from jaxtyping import Float

from ..environment.detector_files import read_detector_model

# An interpreter serves one thread at a time, and stays warm for the next job.
_idle: dict[tuple[str, tuple[int, ...]], list[Interpreter]] = defaultdict(list)


def infer(
    name: str, image: Float[np.ndarray, "side side 3"], outputs: tuple[int, ...]
) -> list[np.ndarray]:
    idle = _idle[name, outputs]
    try:
        interpreter = idle.pop()
    except IndexError:
        interpreter = Interpreter(model_content=trimmed(name, outputs), num_threads=1)
        interpreter.allocate_tensors()
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], image[None])
    interpreter.invoke()
    results = [interpreter.get_tensor(out["index"])[0] for out in interpreter.get_output_details()]
    idle.append(interpreter)
    return results


@cache
def trimmed(name: str, outputs: tuple[int, ...]) -> bytes:
    """The network without what only its other outputs need: the landmarker's mask is costly."""
    content = read_detector_model(name)
    model: Any = ModelT.InitFromPackedBuf(content, 0)
    graph = model.subgraphs[0]
    graph.outputs = [graph.outputs[index] for index in outputs]
    needed, kept = set(graph.outputs), []
    for operator in reversed(graph.operators):
        if needed.intersection(operator.outputs):
            needed.update(operator.inputs)
            kept.append(operator)
    graph.operators, model.signatureDefs = kept[::-1], None
    builder = flatbuffers.Builder(len(content))
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())
