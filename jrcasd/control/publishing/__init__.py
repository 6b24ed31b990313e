"""When to plan, and the plan in the forms in which it is stored and sent."""
