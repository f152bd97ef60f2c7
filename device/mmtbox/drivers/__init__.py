"""The chips and the wires. Everything here reaches hardware through `hardware.Hardware`."""
