"""The upper-limb Fugl-Meyer assessment and Brunnstrom stages (Zhou 2025)."""

FMA = "fma"
METHODS = ("default", "paper")  # of preparing the signals
