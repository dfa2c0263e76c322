"""A user's script that calls each public function. It is type-checked, and never run."""

import numpy as np

import aerorisk
import aerorisk_conjunction as conjunction

inputs = {"x": {"distribution": "normal", "mean": 0, "std": 1}}
result: aerorisk.Result = aerorisk.probability(np.exp, inputs, above=3, limit=1e-3, seed=1)
low: float = result.interval[0]
aerorisk.quantile(np.exp, inputs, exceedance=[1e-3], tail="lower", seed=np.random.default_rng())
aerorisk.expectation(np.exp, inputs, given={"above": 3}).to_frame()
aerorisk.zone(np.exp, inputs, exceedance=1e-3, shape="circle").plot().set_title("Zone")
estimate: float = aerorisk.assess("s.toml", budget=1000, keys={"inputs.x": 1})["name"].estimate
title: str = aerorisk.check("s.toml").title
aerorisk.sweep("s.toml", {"inputs.x": [1, 2]}).to_frame()
aerorisk.compare("s.toml", ["mixture"], repeat=3).to_frame()
status: int = aerorisk.review("review.toml", out="new", baseline="old").exit_status
faults: list[str] = aerorisk.verify("new").faults
template: str = aerorisk.new("expression")
print(aerorisk.plugins(), aerorisk.schema())
conjunction.triage("inbox", limit=1e-5, now="2026-03-10").to_frame()
conjunction.screen("catalogue.csv", start="2026-03-11", hours=24, within_km=5).to_frame()
conjunction.avoid("inbox", 90001, "2026-03-11T02:00", "2026-03-11T12:00").plot()
