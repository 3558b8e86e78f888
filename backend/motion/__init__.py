"""Operations on a take in numpy alone: contacts, floor, foot lock, deltas and metrics."""
