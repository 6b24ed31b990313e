"""Channels, routes and airtime for stock 802.11. docs/wifi.md has the model and its limits.

| for                                        | call                         |
|--------------------------------------------|------------------------------|
| who costs whom how much airtime            | `model.contention_of`        |
| a plan's channels, and its paths on them   | `tunings`, `routing`         |
| rates for given tunings and routes         | `planner.rated`              |
| routes and rates for given tunings         | `planner.plan_for_tunings`   |
| tunings too, from a start or from nothing  | `planner.best_plan`          |
| channels for a protocol's own routes       | `unmanaged.advice.advise`    |
| an order for changing channels             | `retuning_order`             |
| a plan for a changed network               | `repair`                     |
"""
