from ..humor_blender import api
from ..humor_blender.job import Job
from .base import JobOperator


class HUMOR_OT_set_up(JobOperator):
    """Download and install what the backend still lacks, into your own user folder"""

    bl_idname = "humor.set_up"
    bl_label = "Set up"

    def start_job(self) -> Job[None]:
        return api.start_set_up()
