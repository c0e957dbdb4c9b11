"""The charger that is handed the true SOC: the paper's setting, and that of every policy of format 1."""
