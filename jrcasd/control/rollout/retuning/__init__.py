"""The rollout under contention: channels change in an order that cuts no node off."""
