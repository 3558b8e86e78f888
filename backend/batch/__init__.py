"""Many clips in one run: `humor batch`, and what the batch script for Blender shares with it."""
