"""The real worker, with a reconstruction whose behaviour is the text of the "video" file."""

import json
import os
import time
from dataclasses import replace
from pathlib import Path

from made_takes import swaying_take

from backend import worker
from backend.errors import HumorError
from backend.formats.npz import write_take


def reconstruct(progress, source, output, **settings):
    behaviour = Path(source).read_text()
    print("a library's chatter", flush=True)
    os.write(1, b'{"type": "Finished", "job": 1}\n')
    progress("Working", 0.5)
    if behaviour == "refuse":
        raise HumorError(f"{source}: shows nobody. Choose another.")
    if behaviour == "bug":
        raise ValueError("unforeseen")
    if behaviour == "crash":
        os._exit(3)
    if behaviour == "stuck":
        time.sleep(60)
    for _ in range(6000 if behaviour == "slow" else 0):
        progress("Working", 0.5)
        time.sleep(0.01)
    facts = json.dumps({"pid": os.getpid(), **settings})
    write_take(replace(swaying_take("backend"), notes=(facts,)), Path(output))


if __name__ == "__main__":
    worker.main({"reconstruct": reconstruct})
