"""From rows to an estimate: the geometric median, the reweighting loop, baselines and the choice of ε."""
