"""Truth that owes nothing to ptlpinn's solver."""
