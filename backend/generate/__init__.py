"""New motion sampled from HuMoR."""
