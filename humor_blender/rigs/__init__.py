"""Other people's armatures: reading their motion, keying ours on them, and exporting."""
