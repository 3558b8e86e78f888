"""What an animator has done to a take, as layers over its original. Needs only numpy."""
