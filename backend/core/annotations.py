"""Array annotations for the modules that Blender imports, where jaxtyping is missing."""

# To a type checker, jaxtyping's are these too.
from typing import Annotated as Bool
from typing import Annotated as Float
from typing import Annotated as Int
from typing import Annotated as UInt8

__all__ = ["Bool", "Float", "Int", "UInt8"]
